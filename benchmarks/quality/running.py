"""Runs an array of readings through a fleet."""

import numpy as np
import numpy.typing as npt

from detectors.fleet import Finding, Fleet, Settings

Values = npt.NDArray[np.float64]
SECOND = 10**9
DEFAULT = Settings()


def findings(values: Values, settings: Settings = DEFAULT) -> list[Finding]:
    """Take each row as a reading, one a second. The fields are f000, f001 and so on."""
    table = values.reshape(len(values), -1)
    fleet = Fleet(settings)
    handle = fleet.series(fleet.add(), tuple(f"f{column:03}" for column in range(table.shape[1])))
    return fleet.process(np.full(len(table), handle, np.int32), np.arange(len(table)) * SECOND, table.ravel())


def confirmations(values: Values, settings: Settings = DEFAULT) -> list[Finding]:
    return [finding for finding in findings(values, settings) if finding.type == "confirmed"]
