"""Templates give exactly what the Python decoders give, and do take the usual records."""

import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.schemas.formats import decoder, templates
from driftwire.schemas.formats.batches import batch_decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.source import Source

# In a record, N is a number, Q a quoted one, I an integer, T an epoch, W a written time, B a boolean,
# K one of a few names and X any text.
KINDS = {
    "nested": (
        {"key": "dev.id", "time": "at", "fields": ["body.m", "body.q"]},
        '{"msg": "X", "dev": {"id": "K", "rssi": N}, "at": "W", "body": {"m": {"a": N, "on": B}, "q": "Q"}}',
    ),
    "record key": ({"fields": "m"}, '{"m": {"a": N, "b": N}, "trace": "X"}'),
    "key in parts": ({"key": ["$key", "site"], "time": "t", "time_unit": "ms"}, '{"site":"K","t":"T","a":N}'),
    "each": (
        {"each": "v[*]", "key": "id", "time": "at", "fields": "x", "quality": "q"},
        '{"at": "W", "v": [{"id": "a", "x": N, "q": B}, {"id": "K", "x": N, "q": true}]}',
    ),
    "flag of each field": (
        {"fields": "*.v", "quality": {"path": "*.q", "good": "p1"}},
        '{"a": {"v": N, "q": "K"}, "b": {"v": N, "q": "p1"}, "ts": T}',
    ),
    "telegraf": (
        {"format": "telegraf-json"},
        '{"fields":{"a":N,"s":"X","n":"Q","on":B},"name":"pump","tags":{"id":"K"},"timestamp":T}',
    ),
    "prometheus": (
        {"format": "prometheus"},
        '{"timestamp":"W","value":"Q","name":"up","labels":{"__name__":"up","job":"K","cpu":"7"}}',
    ),
    "lines": ({"format": "influx"}, 'pump,id=K,n=1 a=N,b=Ii,c=Tu,on=B,s="X" T\ntwo\\ words a=N\n'),
    "some fields": ({"format": "influx", "fields": "b", "time_unit": "s"}, "m,id=K a=N,b=N T"),
}
# These may be left to Python.
AWKWARD = {
    "plain": ({}, '{"key": "K", "a": N, "s": "X", "label": "K", "more": [N]}'),
    "JSON in a string": ({"fields": ["s.a", "b"]}, '{"s": "X", "b": N}'),
    "a value that is the key": ({"key": "a", "fields": ["a", "b"]}, '{"a": I, "b": N}'),
    "twice": ({"fields": "a"}, '{"a": N, "a": N, "ts": T, "ts": "W"}'),
    "date and clock": ({"time": ["d", "c"]}, '{"d": "2026-03-01", "c": "10:00:0I", "a": N, "x": {}}'),
    "connect": (
        {},
        '{"schema": {"fields": [{"field": "ts", "name": "org.apache.kafka.connect.data.Timestamp"}]},'
        ' "payload": {"ts": T, "a": N}}',
    ),
}
ODD = [
    *(
        "",
        "-",
        "-0",
        "01",
        "1.",
        "1e999",
        "1e3",
        "-7",
        "2.5",
        "9" * 20,
        "0." + "0" * 70 + "1",
        "null",
        "true",
    ),
    *(
        "NaN",
        "t",
        '"',
        '"1"',
        "1,",
        " ",
        "\\",
        "\\n",
        "\n",
        "é",
        "\ue0001",
        "{}",
        '{\\"a\\":5}',
        "a=1",
        "1000000001",
    ),
]


def written(pattern, rng, odd=0.0):
    def value(letter):
        if letter not in "NQITWBKX":
            return letter
        if rng.random() < odd:
            return rng.choice(ODD)
        return {
            **dict.fromkeys("NQ", str(round(rng.gauss(0, 50), rng.randrange(1, 9)) or 1)),
            "I": str(rng.randrange(-9, 9)),
            "T": str(1_772_359_200 + rng.randrange(10**5)),
            "W": f"2026-03-01T10:{rng.randrange(60):02}:00.{rng.randrange(1000)}Z",
            "B": rng.choice(["true", "false"]),
            "K": f"p{rng.randrange(3)}",
            "X": f"x{rng.getrandbits(40):x}",
        }[letter]

    head, name, tail = pattern.partition("Timestamp")
    return ("".join(map(value, head)) + name + "".join(map(value, tail))).encode()


def fetch(values, rng):
    keys, stamps = [b"k", b"l", None, b"\xfe\xff"], [5, 1_772_359_200_000]
    return Records.of((n, rng.choice(keys), value, rng.choice(stamps)) for n, value in enumerate(values))


def assert_same(source, fetches):
    quick, plain = (batch_decoder(source, compiled) for compiled in (True, False))
    for records in fetches:
        fast, slow = quick("topic", records), plain("topic", records)
        assert list(fast.readings.rows()) == list(slow.readings.rows())
        assert fast.readings.values.tobytes() == slow.readings.values.tobytes()
        assert set(fast.readings.series) == set(slow.readings.series)
        assert (fast.record_of.tolist(), *fast[2:]) == (slow.record_of.tolist(), *slow[2:])


def left_by(learner, records):
    return sum(len(part.left) for part in learner.fill("t", records, np.arange(len(records))))


@pytest.mark.parametrize("name", KINDS)
def test_the_usual_records_soon_need_no_python(name):
    (keys, pattern), rng = KINDS[name], random.Random(1)
    source = Source(topics="t", **keys)
    fetches = [fetch((written(pattern, rng) for _ in range(200)), rng) for _ in range(4)]
    learner = templates.Templates(source, decoder(source))
    assert [left_by(learner, records) for records in fetches][-1] == 0
    assert_same(source, fetches)


@pytest.mark.parametrize("name", KINDS | AWKWARD)
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), odd=st.sampled_from([0.02, 0.2]))
def test_both_paths_agree_whatever_the_holes_hold_and_however_shapes_alternate(name, seed, odd):
    (keys, pattern), rng = (KINDS | AWKWARD)[name], random.Random(seed)
    patterns = [pattern, pattern, pattern.replace('"a"', '"c"').replace(": ", ":"), reordered(pattern)]
    fetches = [fetch((written(rng.choice(patterns), rng, odd) for _ in range(40)), rng) for _ in range(8)]
    assert_same(Source(topics="t", **keys), fetches)


def reordered(pattern):
    """With its first member last."""
    if not pattern.startswith("{"):
        return pattern.replace("a=N,b=", "b=N,a=")
    depths = np.cumsum([(letter in "{[") - (letter in "}]") for letter in pattern])
    comma = next(at for at, letter in enumerate(pattern) if letter == "," and depths[at] == 1)
    return f"{{{pattern[comma + 1 : -1]},{pattern[1:comma]}}}"


@pytest.mark.parametrize("name", KINDS)
def test_every_small_damage_to_a_known_record(name):
    (keys, pattern), rng = KINDS[name], random.Random(2)
    value = written(pattern, rng)
    pieces = [b"", *(bytes([byte]) for byte in b'\0\n "\\,=.-0eiZ}\xff')]
    damaged = [
        value[:at] + p + value[at + cut :] for at in range(len(value) + 1) for p in pieces for cut in (0, 1)
    ]
    known = fetch([value] * 20, rng)
    assert_same(Source(topics="t", **keys), [known, known, fetch(damaged, rng)])


@pytest.mark.parametrize("record", [lambda n: {"m": {f"f{n}": 1}}, lambda n: {"m": {"a": 1, "s": f"{n}-"}}])
def test_records_that_never_repeat_cost_few_decodes_and_bounded_memory(monkeypatch, record):
    monkeypatch.setattr(templates, "FIRST_ATTEMPTS", 100)
    monkeypatch.setattr(templates, "MOST_BYTES", 20_000)
    source, decodes = Source(topics="t", fields="m"), []
    decode = decoder(source)
    learner = templates.Templates(source, lambda one: decodes.append(1) or decode(one))
    for first in range(0, 40_000, 1000):
        records = Records.of((n, None, json.dumps(record(n)).encode(), 5) for n in range(first, first + 1000))
        assert left_by(learner, records) == 1000
        assert learner.size <= 20_000
    assert 0 < len(decodes) < 0.03 * 40_000
