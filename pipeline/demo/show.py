"""Tells what a demo found."""

from driftwire.pipeline.alerts.board import Board
from driftwire.pipeline.clients.following import in_order
from driftwire.pipeline.console.printing import Printer
from driftwire.pipeline.console.status import show_incidents
from driftwire.pipeline.console.terminal import say
from driftwire.pipeline.demo.fleet import FAULTS, PUMPS
from driftwire.schemas.events import EpisodeEvent, Event


def show_file(events: list[Event], whence: str) -> None:
    Printer(as_json=False).show(in_order(events))
    say()
    say(f"Confirmed changes: {sum(event['type'] == 'confirmed' for event in events)}, {whence}.")


def show_fleet(events: list[Event], whence: str) -> None:
    """Each injected fault, with the confirmations that followed it, and then what is still wrong."""
    confirmed: list[EpisodeEvent] = [event for event in in_order(events) if event["type"] == "confirmed"]
    unexplained = list(confirmed)
    for fault in FAULTS:
        say()
        say(f"{fault.key}  injected   at reading {fault.start}: {fault.what}")
        caused = [event for event in confirmed if event["key"] == fault.key and event["index"] >= fault.start]
        for event in caused:
            unexplained.remove(event)
            verdict = "recovered" if event.get("recovers") else "confirmed"
            say(
                f"{'':7}  {verdict}  at reading {event['index']}: {event['summary']} (since reading "
                f"{event['change_index']})"
            )
        if not caused:
            say(f"{'':7}  missed")
    say()
    unexplained = [event for event in unexplained if not event.get("recovers")]
    for event in unexplained:
        say(f"{event['key']}  false alarm at reading {event['index']}: {event['summary']}")
    say(
        f"The other {len(PUMPS) - len(FAULTS)} pumps are healthy; one swings daily and one spikes. False "
        f"alarms: {len(unexplained)}."
    )
    if spikes := [event for event in in_order(events) if event["type"] == "spike"]:
        first = spikes[0]
        say(f"Spikes, which page nobody: {len(spikes)}. On {first['key']}, {first['summary']}.")
    say(f"Confirmed changes: {len(confirmed)}, {whence}.")
    say()
    say("What is wrong now, as `driftwire status` shows it:")
    board = Board()
    board.take(event for event in events if event["type"] == "alert")
    show_incidents(board.incidents)
