"""Opens pickles of releases that installed `pipeline` as a package of its own."""

import pickle
from typing import Any


class Unpickler(pickle.Unpickler):
    """`Unpickler(file).load()` is `pickle.load(file)`, and also finds a `Monitor` under its former name."""

    def find_class(self, module: str, name: str) -> Any:
        has_moved = module == "pipeline.library.monitor"
        return super().find_class(f"driftwire.{module}" if has_moved else module, name)
