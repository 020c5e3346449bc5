"""How quiet and how sharp the default profile is. Run `python -m benchmarks.quality [FOLDER]`."""
