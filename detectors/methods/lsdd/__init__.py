"""The least-squares density-difference (LSDD) test."""

from driftwire.detectors.methods.lsdd.detector import LSDD, LSDDMethod

__all__ = ["LSDD", "LSDDMethod"]
