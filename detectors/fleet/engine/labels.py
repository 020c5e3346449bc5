"""A stream's labels, which its classifier knows only by number."""

import numpy as np
import numpy.typing as npt

from driftwire.detectors.fleet.findings import Finding
from driftwire.detectors.methods.knn import LABELS

Known = dict[int, list[str]]  # per row, in the order in which they first came


def encode(known: Known, rows: list[int], labels: list[str | None] | None) -> npt.NDArray[np.int64]:
    """Each reading's label as a number, or -1. Labels beyond the classifier's limit teach nothing."""
    codes = np.full(len(rows), -1, np.int64)
    for position, label in enumerate(labels or ()):
        if label is not None:
            names = known.setdefault(rows[position], [])
            if label not in names and len(names) < LABELS:
                names.append(label)
            if label in names:
                codes[position] = names.index(label)
    return codes


def predictions(
    known: Known, rows: list[int], times: list[int], codes: list[int], seen: dict[int, int]
) -> list[Finding]:
    """A finding for each predicted code. `seen` counts each row's readings before the batch."""
    findings = []
    for position, (row, time, code) in enumerate(zip(rows, times, codes, strict=True)):
        if code >= 0:
            label = known[row][code]
            summary = f"predicted {label}"
            findings.append(
                Finding(row, position, "prediction", seen[row], time, summary=summary, label=label)
            )
        seen[row] += 1
    return findings
