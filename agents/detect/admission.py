"""Lets streams and fields in, up to the stated limits, and lets idle ones go."""

from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.streams import Streams
from driftwire.schemas.config import Limits
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.limits import FIELDS_PER_STREAM
from driftwire.schemas.readings import Readings

ONE_OFF_IDLE_MS = 60_000  # after this, a full partition drops a stream that has had only one reading


class Refused(Exception):
    """A series is past a limit, which the message names."""


def codes_of(
    readings: Readings, known: Directory, bind: Callable[[bytes], int]
) -> tuple[npt.NDArray[np.int64], dict[int, str]]:
    """Each reading's code, which is `UNKNOWN` where `bind` refuses its new series; and by series, why."""
    codes, reasons = known.find(readings.series), {}
    if len(unknown := np.flatnonzero(codes == UNKNOWN)):
        for number, series in zip(unknown.tolist(), readings.series.pick(unknown), strict=True):
            try:
                codes[number] = bind(series)
            except Refused as refusal:
                reasons[number] = str(refusal)
    return codes[readings.series_of], reasons


def admit(streams: Streams, limits: Limits, slot: int | None, fields: list[str]) -> tuple[str, ...]:
    """The fields that a stream (None: a new one) has once these join it."""
    if len(set(fields)) < len(fields):
        raise Refused("a field is named twice")
    known = () if slot is None else streams.fields(slot)
    new = sorted(set(fields).difference(known))
    check_limits(limits, len(streams), streams.field_count, None if slot is None else len(known), len(new))
    return (*known, *new)


def check_limits(limits: Limits, streams: int, fields: int, known: int | None, new: int) -> None:
    """For a partition of this size, where a stream with `known` fields (None: a new one) gains `new` more."""
    if known is None and streams >= limits.streams_per_partition:
        raise Refused(
            f"over the limit of {limits.streams_per_partition:,} streams per internal partition "
            "(limits.streams_per_partition)"
        )
    if new and (known or 0) + new > FIELDS_PER_STREAM:
        raise Refused(f"over the limit of {FIELDS_PER_STREAM} fields per stream; `ignore` those not needed")
    if new and fields + new > limits.fields_per_partition:
        raise Refused(
            f"over the limit of {limits.fields_per_partition:,} fields per internal partition "
            "(limits.fields_per_partition)"
        )


def idle_streams(streams: Streams, limits: Limits, age: int) -> list[int]:
    """The slots of those that should be forgotten."""
    slots = streams.slots
    idle = age - slots["seen"]
    gone = np.zeros(len(slots), np.bool_)
    for group, members in streams.by_group():
        gone |= members & (idle >= group.profile.expire_after * 1000)
    fields_left = limits.fields_per_partition - streams.field_count
    if len(streams) >= limits.streams_per_partition or fields_left < FIELDS_PER_STREAM:
        gone |= ~slots["repeated"] & (idle >= ONE_OFF_IDLE_MS)
    return streams.where(gone)
