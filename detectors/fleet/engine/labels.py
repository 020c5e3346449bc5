"""A stream's labels, which its classifier knows only by number."""

from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.interface import LABEL
from driftwire.detectors.fleet.findings import Finding
from driftwire.detectors.methods.knn import LABELS

Known = dict[int, list[str]]  # per row, in the order in which they first came


def encode(known: Known, rows: list[int], labels: list[str | None] | None) -> Any:
    """A `LABEL` for each reading. Labels beyond the classifier's limit teach nothing."""
    encoded = np.zeros(len(rows), LABEL)
    codes = encoded["code"]
    codes[:] = -1
    for position, label in enumerate(labels or ()):
        if label is not None:
            names = known.setdefault(rows[position], [])
            if label not in names and len(names) < LABELS:
                names.append(label)
            if label in names:
                codes[position] = names.index(label)
    return encoded


def predictions(
    known: Known, rows: list[int], times: list[int], labels: Any, seen: dict[int, int]
) -> list[Finding]:
    """A finding for each predicted code. `seen` counts each row's readings before the batch."""
    findings = []
    for position, (row, time, (code, (share, _), _)) in enumerate(
        zip(rows, times, labels.tolist(), strict=True)
    ):
        if code >= 0:
            label = known[row][code]
            summary = f"predicted {label}"
            findings.append(
                Finding(
                    row,
                    position,
                    "prediction",
                    seen[row],
                    time,
                    summary=summary,
                    label=label,
                    confidence=share,
                )
            )
        seen[row] += 1
    return findings
