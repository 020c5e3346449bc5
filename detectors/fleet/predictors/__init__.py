"""What a field should be. Each predictor is one file, listed in `fleet/registry.py`."""
