"""A replay runs under the revision of detection that published its events."""

import orjson
import pytest

from driftwire.agents.delivery import changelog
from driftwire.agents.delivery.changelog import Emitted
from driftwire.detectors.fleet import REVISION, Fleet
from driftwire.schemas import log
from driftwire.schemas.errors import NewerFormat
from tests.agents.log import Partition, ingested, rules


def stored(emitted, offset):
    """The record, once events are published up to `offset`."""
    return orjson.loads(Emitted(offset, emitted.earlier).write()[1])


def test_the_old_releases_entries_stay_its_own_through_crashes_until_a_checkpoint_has_passed_them():
    upgraded = Emitted.read({"version": 1, "offset": 7}, replay_from=2)
    crashed_again = Emitted.read(stored(upgraded, 9), replay_from=2)
    checkpointed_midway = Emitted.read(stored(crashed_again, 9), replay_from=6)
    for emitted in (upgraded, crashed_again, checkpointed_midway):
        assert [emitted.revision_at(offset) for offset in (6, 7, 8)] == [1, REVISION, REVISION]
    assert (upgraded.offset, crashed_again.offset) == (7, 9)
    assert Emitted.read(stored(crashed_again, 9), replay_from=7) == Emitted(9)


def test_two_upgrades_before_one_checkpoint_keep_both_revisions(monkeypatch):
    record = stored(Emitted.read({"version": 1, "offset": 7}, 0), 9)
    monkeypatch.setattr(changelog, "REVISION", REVISION + 1)
    emitted = Emitted.read(record, 0)
    assert [emitted.revision_at(offset) for offset in (6, 7, 8, 9)] == [1, REVISION, REVISION, REVISION + 1]


def test_events_of_a_later_revision_cannot_be_replayed():
    with pytest.raises(NewerFormat):
        Emitted.read({"version": 2, "revision": REVISION + 1, "offset": 7, "earlier": []}, 0)


def test_every_fleet_works_under_the_entrys_revision_even_one_that_the_entry_makes(monkeypatch):
    seen = []

    def spy(name):
        original = getattr(Fleet, name)

        def method(fleet, *arguments):
            seen.append((name, fleet.revision))
            return original(fleet, *arguments)

        monkeypatch.setattr(Fleet, name, method)

    spy("process")
    spy("adopt")
    partition = Partition(rules())
    partition.apply(*ingested([b"1"]), log.pack(rules({"direction": "up"})), *ingested([b"2"], 1), revision=1)
    partition.apply(*ingested([b"3"], 2))
    assert seen == [("process", 1), ("adopt", 1), ("process", 1), ("process", REVISION)]
