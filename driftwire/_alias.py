"""What `import detectors` gives: the name under which the library was first released.

Its classes are those of `driftwire`, and each `detectors.x` is the module `driftwire.detectors.x`. Released
programs import those modules, and their pickles name them.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import driftwire

__all__ = [  # noqa: F822 - `__getattr__` gives them
    "ADWIN",
    "FCWM",
    "ICI",
    "LSDD",
    "MODL",
    "SPC",
    "Change",
    "Detector",
    "ICIWindow",
    "JITClassifier",
    "Monitor",
    "PageHinkley",
    "Signal",
    "Trace",
]
__path__: list[str] = []  # marks it as a package, in which only `_Submodules` finds anything


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(driftwire, name)
    if name.isidentifier() and find_spec(f"driftwire.detectors.{name}"):
        return import_module(f"driftwire.detectors.{name}")
    raise AttributeError(f"module 'detectors' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


class _Submodules:
    """An import hook. The module that it loads replaces itself with the real one."""

    def find_spec(self, name: str, _path: object = None, _target: object = None) -> ModuleSpec | None:
        if name.startswith("detectors.") and find_spec(f"driftwire.{name}"):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"driftwire.{module.__name__}")


sys.meta_path.insert(0, _Submodules())
