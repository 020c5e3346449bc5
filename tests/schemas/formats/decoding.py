"""Decodes one record, for the tests of each format."""

import json

from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.source import Source

STAMP = 1_700_000_000_123  # the record's timestamp, in milliseconds
STAMP_NS = STAMP * 10**6
TEN = 1_772_359_200 * 10**9  # 2026-03-01T10:00:00Z


def decode(value, record_key=None, stamp=STAMP, headers=None, **settings):
    """`value` is bytes, text, or a document to write as JSON."""
    if not isinstance(value, bytes):
        value = (value if isinstance(value, str) else json.dumps(value)).encode()
    return decoder(Source(topics="sensors", **settings))(Record(record_key, value, stamp, headers or {}))


def readings(value, *args, **settings):
    """The readings of a record that has nothing wrong with it."""
    found, reason = decode(value, *args, **settings)
    assert reason is None
    return found


def reason(value, *args, **settings):
    """Why a record gives no reading at all."""
    found, why = decode(value, *args, **settings)
    assert found == []
    return why
