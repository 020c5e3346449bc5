"""Times each field's last confirmed change, which is the new normal once `accept_after` has passed."""

from driftwire.detectors.fleet.engine.stream import Stream


def start(stream: Stream, slots: list[int]) -> None:
    stream.fields["unaccepted"]["since"][slots] = stream.header["timeline"]["elapsed"] + 1
    _note_earliest(stream)


def take_due(stream: Stream) -> list[int]:
    """The fields whose time is up."""
    since, now = stream.fields["unaccepted"]["since"], stream.header["timeline"]["elapsed"] + 1
    due = (since > 0) & (now - since >= round(stream.plan.settings.accept_after * 1e9))
    since[due] = 0
    _note_earliest(stream)
    return [int(slot) for slot in due.nonzero()[0]]


def _note_earliest(stream: Stream) -> None:
    since = stream.fields["unaccepted"]["since"]
    stream.header["unaccepted"]["since"] = min(since[since > 0].tolist(), default=0)
