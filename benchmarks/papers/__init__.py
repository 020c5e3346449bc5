"""The papers' experiments, run on the library. See docs/papers.md."""
