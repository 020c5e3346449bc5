"""Tests of a field against what was expected. Each check is one file, listed in `fleet/registry.py`."""
