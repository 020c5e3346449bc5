"""The application: command line, worker, replay, local broker and web. Nothing here is public."""
