"""`driftwire forward`: delivers events to Alertmanager or a webhook, at least once."""
