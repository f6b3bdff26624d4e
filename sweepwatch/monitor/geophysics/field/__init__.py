"""The field in plan view: what is seen, what has changed and since when, and what went in."""
