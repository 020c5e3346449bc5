"""The state of many streams, and the episodes that their readings raise. Internal: see docs/profiles.md."""

from driftwire.detectors.fleet.episodes.machine import REVISION
from driftwire.detectors.fleet.findings import Band, FieldChange, Finding, Status
from driftwire.detectors.fleet.fleet import Fleet
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.storage.component import NewerState

__all__ = ["REVISION", "Band", "FieldChange", "Finding", "Fleet", "NewerState", "Settings", "Status"]
