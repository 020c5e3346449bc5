"""One sample of telemetry, and the means to write it in other forms and read it back."""

import random
from datetime import UTC, datetime, timedelta

from driftwire.pipeline.files import FileOptions, open_file
from driftwire.schemas.readings import Reading

_RANDOM = random.Random(1)
START = datetime(2026, 3, 11, 9, 5, 7, tzinfo=UTC)
# The dates run from 11 to 14 March, so only the later ones tell the day from the month.
ROWS = [
    (START + timedelta(minutes=37 * n), round(_RANDOM.gauss(0, 9), 2), round(_RANDOM.gauss(1500, 600), 1))
    for n in range(120)
]


def ns(moment):
    return int(moment.timestamp()) * 10**9


CLEAN = [Reading("", ns(moment), {"temp": temp, "flow": flow}) for moment, temp, flow in ROWS]
UNTIMED = [reading._replace(time=n * 10**9) for n, reading in enumerate(CLEAN)]


def lines(header="time,temp,flow", row="{t},{a},{b}", time="%Y-%m-%dT%H:%M:%SZ", number=repr):
    """The sample as lines of text. `row` may use the time t, the numbers a and b, and the row number n."""
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    body = [row.format(t=spell(t), a=number(a), b=number(b), n=n) for n, (t, a, b) in enumerate(ROWS)]
    return body if header is None else [header, *body]


def text(*args, **kwargs):
    return "\n".join(lines(*args, **kwargs)) + "\n"


def read(folder, content, name="data.csv", **options):
    """The readings in a file with this content, and its reader."""
    path = folder / name
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_file(str(path), "topic", FileOptions(**options)) as reader:
        return [reading for batch in reader for _, reading in batch.rows()], reader


def skipped(reader):
    """The counts by reason, without the line of the first."""
    return {reason.partition(" (first")[0]: count for reason, count in reader.skipped.items()}
