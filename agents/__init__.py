"""The ingest and detect steps, the Faust agents around them, and delivery. Nothing here is public."""
