"""Runs an array of readings through a fleet."""

import numpy as np
import numpy.typing as npt

from driftwire.detectors.fleet import Finding, Fleet, Settings
from driftwire.detectors.fleet.peers import PEERS, Peers

Values = npt.NDArray[np.float64]
SECOND = 10**9
DEFAULT = Settings()


def findings(values: Values, settings: Settings = DEFAULT) -> list[Finding]:
    """Take each row as a reading, one a second. The fields are f000, f001 and so on."""
    table = values.reshape(len(values), -1)
    fleet = Fleet(settings)
    handle = fleet.series(fleet.add(), tuple(f"f{column:03}" for column in range(table.shape[1])))
    return fleet.process(np.full(len(table), handle, np.int32), np.arange(len(table)) * SECOND, table.ravel())


def timed_findings(seconds: Values, values: Values, fleet: Fleet) -> list[Finding]:
    """Take each row as a reading at its time since 1970. A NaN leaves its field out, as decoders do."""
    table = values.reshape(len(values), -1)
    present = ~np.isnan(table)
    sent = present.any(axis=1)
    names, row = np.array([f"f{column:03}" for column in range(table.shape[1])]), fleet.add()
    # Rows mostly have the same fields as the row before, so only those that differ are looked at.
    starts = np.r_[True, (present[1:] != present[:-1]).any(axis=1)]
    patterns, numbers = np.unique(present[starts], axis=0, return_inverse=True)
    handles = np.array([fleet.series(row, tuple(names[pattern].tolist())) for pattern in patterns], np.int32)
    times = np.round(seconds[sent] * 1000).astype(np.int64) * 10**6
    found = fleet.process(handles[numbers[np.cumsum(starts) - 1]][sent], times, table[present])
    fleet.remove(row)
    return found


def sibling_findings(seconds: Values, values: Values, fleet: Fleet) -> list[list[Finding]]:
    """Take each column as a stream, whose siblings are the others. There may be `PEERS` of those."""
    found, others = [], values.shape[1] - 1
    for column in range(values.shape[1]):
        sent, row = ~np.isnan(values[:, column]), fleet.add()
        ids, theirs = np.zeros((sent.sum(), PEERS), np.int64), np.full((sent.sum(), PEERS), np.nan)
        ids[:, :others], theirs[:, :others] = np.arange(others) + 1, np.delete(values[sent], column, axis=1)
        handles = np.full(sent.sum(), fleet.series(row, ("f000",)), np.int32)
        times = np.round(seconds[sent] * 1000).astype(np.int64) * 10**6
        peers = Peers(ids, theirs, np.full(sent.sum(), others))
        found.append(fleet.process(handles, times, values[sent, column], peers=peers))
        fleet.remove(row)
    return found


def fed(fleet: Fleet, row: int, seconds: Values, values: Values) -> list[Finding]:
    """Give a stream of one field its next readings."""
    sent = ~np.isnan(values)
    handles = np.full(sent.sum(), fleet.series(row, ("f000",)), np.int32)
    return fleet.process(handles, np.round(seconds[sent] * 1000).astype(np.int64) * 10**6, values[sent])


def alarms(found: list[Finding], types: tuple[str, ...] = ("confirmed",)) -> list[Finding]:
    """Those that would disturb somebody. A return to normal does not."""
    return [finding for finding in found if finding.type in types and not finding.recovers]


def confirmations(values: Values, settings: Settings = DEFAULT) -> list[Finding]:
    return [finding for finding in findings(values, settings) if finding.type == "confirmed"]
