"""The directory answers as a dict would, whatever its table holds."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from driftwire.schemas import directory
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.names import Names, series_name

# Short and long, and many that are another's beginning.
NAMES = st.builds(series_name, st.just("t"), st.text("ab", max_size=20), st.sampled_from([["v"], ["v", "w"]]))


@given(st.lists(st.tuples(st.sampled_from(["add", "add", "remove", "find"]), st.lists(NAMES, max_size=40))))
def test_it_agrees_with_a_dict(steps):
    found, expected = Directory(), {}
    for code, (action, names) in enumerate(steps):
        for number, name in enumerate(names):
            if action == "add" and name not in expected:
                expected[name] = code << 32 | number
                found.add(name, expected[name])
            elif action == "remove" and expected.pop(name, None) is not None:
                found.remove(name)
        asked = [*names, *expected]
        for _ in range(2):  # the second time, from the table
            assert found.find(Names.of(asked)).tolist() == [expected.get(name, UNKNOWN) for name in asked]


def fleet(count):
    found, names = Directory(), [series_name("topic", f"sensor-{n:06}", ["flow"]) for n in range(count)]
    for code, name in enumerate(names):
        found.add(name, code)
    return found, names


def test_a_large_fleet_that_arrives_in_parts_is_soon_found_without_the_dict(monkeypatch):
    found, names = fleet(50_000)
    for start in [*range(0, 50_000, 5000)] * 3:
        found.find(Names.of(names[start : start + 5000]))
    asked = []
    monkeypatch.setattr(found, "get", lambda name: asked.append(name) or found._codes[name])
    assert (found.find(Names.of(names)) == np.arange(50_000)).all()
    assert len(asked) < 10


def test_names_that_find_no_cell_or_no_room_are_still_found(monkeypatch):
    found, names = fleet(20)
    found._cells["tag"] = 2  # no name has an even tag
    for _ in range(2):
        assert found.find(Names.of(names)).tolist() == list(range(20))
    found, names = fleet(20)
    monkeypatch.setattr(directory, "_MOST_TEXT", 10)
    assert found.find(Names.of(names)).tolist() == list(range(20))
    assert not found._cells["tag"].any()
