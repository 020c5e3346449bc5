"""Pickles from the first release look for `ICIWindow` here."""

from driftwire.detectors.methods.ici import ICIWindow

__all__ = ["ICIWindow"]
