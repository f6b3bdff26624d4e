"""From repeated shots to time shifts."""
