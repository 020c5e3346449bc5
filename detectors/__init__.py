"""The mathematics: the papers' methods, and the engine that watches a fleet of streams."""

import sys
from importlib import import_module

# This file is also installed as the top-level package `detectors`, which released programs import.
if __name__ == "detectors":
    sys.modules[__name__] = import_module("driftwire._alias")
