"""A worker's web server and dashboard, and the parts of a page that the report shares with it."""
