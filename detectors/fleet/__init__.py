"""The state of many streams, and the episodes that their readings raise. Internal: see docs/detection.md."""

from driftwire.detectors.fleet.findings import (
    DATED,
    LITERAL,
    NO_FIELD,
    UNDATED,
    Band,
    Episode,
    FieldChange,
    Finding,
    OpenChange,
    Status,
)
from driftwire.detectors.fleet.fleet import Fleet
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.storage.component import NewerState

__all__ = [
    "DATED",
    "LITERAL",
    "NO_FIELD",
    "UNDATED",
    "Band",
    "Episode",
    "FieldChange",
    "Finding",
    "Fleet",
    "NewerState",
    "OpenChange",
    "Settings",
    "Status",
]
