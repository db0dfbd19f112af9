"""Reports: tables, charts and the HTML page."""
