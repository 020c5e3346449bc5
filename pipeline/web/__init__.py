"""What a worker serves over HTTP. All of it is read-only."""
