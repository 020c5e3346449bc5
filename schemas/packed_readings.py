"""Readings as a JSON head and little-endian columns, as log entries and snapshots hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from driftwire.schemas.limits import KEY_BYTES
from driftwire.schemas.names import END, PART, Names
from driftwire.schemas.readings import Readings

_SEPARATORS_TO_BLANKS = bytes.maketrans(PART + END, b"  ")


def pack_readings(readings: Readings) -> tuple[dict[str, Any], list[memoryview]]:
    series = readings.series.text()
    head = {"count": len(readings), "values": len(readings.values), "series": len(series)}
    columns = [
        pack_column(readings.times, "<i8"),
        pack_column(readings.values, "<f8"),
        pack_column(readings.series_of, "<i4"),
        series,
    ]
    return {**head, "labels": readings.labels}, columns


def unpack_readings(head: Mapping[str, Any], body: memoryview) -> Readings:
    """One reading or more. Raises ValueError unless they are safe for kernels, which check no index."""
    count, labels = head["count"], head["labels"]
    times, body = unpack_column(body, "<i8", count)
    values, body = unpack_column(body, "<f8", head["values"])
    series_of, body = unpack_column(body, "<i4", count)
    if len(body) != head["series"] or (labels is not None and len(labels) != count):
        raise ValueError("the head does not agree with the columns")
    series, widths = _names(body)
    if not 0 <= series_of.min() <= series_of.max() < len(series):
        raise ValueError("a reading has no series")
    if len(values) != (count if widths.max() == 1 else widths[series_of].sum()):
        raise ValueError("the values do not agree with the fields")
    if not np.isfinite(values).all():
        raise ValueError("a value is not finite")
    return Readings(series, series_of, times, values, labels)


def pack_column(column: npt.NDArray[Any], dtype: str) -> memoryview:
    return np.ascontiguousarray(column, dtype).data


def unpack_column(body: memoryview, dtype: str, count: int) -> tuple[npt.NDArray[Any], memoryview]:
    """The column, and the bytes after it."""
    # The copy is aligned and writable, so kernels are compiled for one kind of array only.
    column = np.frombuffer(body, dtype, count).astype(dtype[1:])
    return column, body[column.nbytes :]


def _names(text: memoryview) -> tuple[Names, npt.NDArray[np.int64]]:
    """The series' names, and how many fields each has."""
    framed = np.frombuffer(bytearray().join([END, text, END]), np.uint8)
    # In ASCII names the only high bytes are the separators, so one pass finds these and checks the text.
    separators = np.flatnonzero(framed >= 0x80)
    kinds = framed[separators]
    if kinds.min() < END[0]:
        framed.tobytes().translate(_SEPARATORS_TO_BLANKS).decode()  # raises unless it is UTF-8
        separators, kinds = separators[kinds >= END[0]], kinds[kinds >= END[0]]
    ends = np.flatnonzero(kinds == END[0])
    widths = ends[1:] - ends[:-1] - 2  # less the topic and the key
    if widths.min() < 1 or (separators[1:] - separators[:-1]).max() > KEY_BYTES + 1:
        raise ValueError("a series has no field, or too long a name")
    return Names(framed[1:], separators[ends]), widths
