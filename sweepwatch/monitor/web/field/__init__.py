"""The field in plan view, for the dashboard, the report and GeoJSON."""
