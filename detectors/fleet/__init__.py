"""The state of many streams, and the episodes that their readings raise. Internal: see docs/profiles.md."""

from detectors.fleet.findings import FieldChange, Finding, Status
from detectors.fleet.fleet import Fleet
from detectors.fleet.settings import Settings

__all__ = ["FieldChange", "Finding", "Fleet", "Settings", "Status"]
