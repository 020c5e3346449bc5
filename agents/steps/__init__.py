"""Ingest and detect as plain objects: a batch goes in, entries or events come out. No Kafka client."""
