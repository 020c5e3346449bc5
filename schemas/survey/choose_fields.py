"""Tells measurements from a record's other numbers, and finds their quality flag."""

from collections import Counter
from typing import Any

import numpy as np

from driftwire.schemas.formats.mapping import RESERVED, is_good_word
from driftwire.schemas.formats.record import to_number
from driftwire.schemas.survey import vocabulary
from driftwire.schemas.survey.members import Member
from driftwire.schemas.survey.series import Streams

IDENTIFIER, SEQUENCE, TIME = "an identifier", "a sequence number", "a time"
TRANSPORT, ENVELOPE = "about the transmission", "part of the envelope"
CERTAIN = (IDENTIFIER, SEQUENCE, TIME)  # never measurements, whatever else the record has

_OPC_DA_GOOD = 192


def _parent(member: Member) -> str:
    return member.path.rpartition(".")[0]


def numbers_of(members: list[Member]) -> list[Member]:
    """Those that could be fields: in the reading's own element, and in no array of objects."""
    return [
        member
        for member in members
        if member.depth == 0 and member.is_numeric and member.path not in RESERVED
        if "]." not in member.path.replace("[*].", "") and "][" not in member.path.replace("[*]", "")
    ]


def _by_name(member: Member, numbers: list[Member]) -> str | None:
    trail, first = member.trail, member.present[0]
    is_padded = isinstance(first, str) and first[:1] == "0" and first.isdecimal() and len(first) > 5
    if member.is_whole and vocabulary.is_sequence(trail):
        return SEQUENCE
    if is_padded or (vocabulary.is_identifier(trail) and (member.is_whole or member.distinct == 1)):
        return IDENTIFIER
    if member.is_whole and vocabulary.is_part_of_a_time(trail):
        return TIME
    if vocabulary.is_transport(trail):
        return TRANSPORT
    if vocabulary.is_of_a_transmitter(trail, (m.trail for m in numbers if _parent(m) == _parent(member))):
        return TRANSPORT
    return ENVELOPE if vocabulary.is_metadata(trail) else None


def _by_behaviour(member: Member, streams: Streams) -> str | None:
    steps = streams.steps(member.numbers)
    if member.is_whole and np.all(steps < 0):  # it counts down
        steps = -steps
    if len(steps) < 9 or np.mean(steps > 0) < 0.8:
        return None
    if vocabulary.is_time(member.trail):
        return TIME
    # One counter may number the messages of all sensors.
    is_dense = (
        member.distinct > 0.9 * len(member.finite) and np.median(np.diff(np.unique(member.finite))) == 1
    )
    return SEQUENCE if member.is_whole and (is_dense or np.mean(steps == np.median(steps)) > 0.9) else None


def left_out(numbers: list[Member], streams: Streams | None) -> dict[Member, str]:
    """The numbers that are no measurements, each with the reason. With no `streams`, only names count."""
    reasons = {m: reason for m in numbers if (reason := _by_name(m, numbers))}
    rest = [member for member in numbers if member not in reasons]
    if streams:
        counting = {m: reason for m in rest if (reason := _by_behaviour(m, streams))}
        if len(counting) < len(rest):  # or else a steady climb is the measurement
            reasons |= counting

    def is_payload(member: Member) -> bool:
        return vocabulary.is_in_payload(member.trail) or vocabulary.is_value(member.trail)

    def is_idle(member: Member) -> bool:
        return member.is_whole and not (
            streams.steps(member.numbers).any() if streams else member.distinct > 1
        )

    if any(is_payload(member) and member not in reasons for member in rest):
        reasons = {
            member: ENVELOPE for member in rest if not is_payload(member) and is_idle(member)
        } | reasons
    return reasons


def _good(flag: Member, is_beside_a_value: bool) -> list[Any] | None:
    """The flag's good values: none to list for words, and None if it is no quality flag."""
    seen = set(flag.present)
    is_status = "status" in flag.path.lower()  # `alarm` and `false` are no reasons to leave a value out
    if all(isinstance(value, bool) for value in seen):
        return [] if not is_status and True in seen else None
    if all(isinstance(value, str) and to_number(value) is None for value in seen):
        is_known = all(value.lower().startswith(("good", "bad", "uncertain")) for value in seen)
        return [] if is_known or (not is_status and any(map(is_good_word, seen))) else None
    if len(flag.finite) < len(flag.present) or not flag.is_whole or not is_beside_a_value:
        return None
    if is_status:  # OPC UA's codes: 0 is good, and the highest two bits mark the others
        return [0] if all(code == 0 or code >= 2**30 for code in flag.finite) else None
    usual, times = Counter(flag.finite.tolist()).most_common(1)[0]
    if _OPC_DA_GOOD in flag.finite:
        return [_OPC_DA_GOOD]
    return [int(usual)] if len(seen) <= 6 and times >= 0.6 * len(flag.present) else None


def quality_flags(members: list[Member], numbers: list[Member]) -> dict[Member, list[Any]]:
    is_beside_a_value = any(vocabulary.is_value(member.trail) for member in numbers)
    flags = [m for m in members if m.depth == 0 and vocabulary.is_quality(m.trail) and numbers != [m]]
    return {flag: good for flag in flags if (good := _good(flag, is_beside_a_value)) is not None}
