"""Talking to brokers: connections, topics and whole fetches."""
