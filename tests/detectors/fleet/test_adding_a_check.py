from driftwire.detectors.fleet import Fleet, Settings, registry
from tests.detectors.fleet import toy_check
from tests.detectors.fleet.feeding import Sensor, confirmed, story


def test_one_file_and_one_line_give_a_check_that_is_saved_restored_and_heard(monkeypatch):
    values = [1, -1] * 200 + [1] + [-1] * 10
    assert Sensor().send(x=values) == []

    monkeypatch.setattr(registry, "CHECKS", [*registry.CHECKS, toy_check.CHECK])

    first = Sensor()
    assert first.send(x=values[:-4]) == []
    fleet = Fleet(Settings())
    second = Sensor(fleet=fleet, row=fleet.load(first.saved()))
    found = second.send(x=values[-4:] + [1, -1] * 100)
    assert story(found) == "wcrwc"
    change, back = confirmed(found)
    assert back.recovers == change.episode  # the ledger needed nothing from the check
    assert (change.change_index, change.index, change.summary) == (401, 410, "x fell from 0.00 to -1.00")
