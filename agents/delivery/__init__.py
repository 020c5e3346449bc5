"""Exactly-once delivery around the steps. docs/architecture.md has the commit order and its reasons."""
