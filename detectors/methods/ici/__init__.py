"""The tests by intersection of confidence intervals (ICI)."""

from driftwire.detectors.methods.ici.elementwise import ICI, ICIMethod
from driftwire.detectors.methods.ici.windowed import ICIWindow, ICIWindowMethod

__all__ = ["ICI", "ICIMethod", "ICIWindow", "ICIWindowMethod"]
