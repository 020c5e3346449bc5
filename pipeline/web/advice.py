"""What a stream's page tells a person: why it did not alert, and the commands that they may want."""

import glob
import shlex

from driftwire.agents.detect.trouble import Trouble
from driftwire.detectors.fleet import Status
from driftwire.schemas.model import spelled
from driftwire.schemas.profile import Profile
from driftwire.schemas.times import SECOND, format_time

MOST_MISSES = 3

_WITHHELD = {
    "routine": "it moved, but as it does at that time or between its known modes",
    "min_change": "it changed, but by less than the profile's min_change",
    "direction": "it changed, but not in the profile's direction",
    "same_change": "it moved on, which was taken as part of the change already confirmed",
}


def held_back(status: Status, trouble: Trouble, profile: Profile) -> list[str]:
    """Sentences: how near it came, and what could keep an alert from it."""
    said = []
    misses = sorted(status.near_misses.items(), key=lambda pair: (-pair[1].share, -pair[1].time))
    for name, (time, share, withheld) in misses[:MOST_MISSES]:
        near = f"a sustained change reached {min(share, 0.99):.0%} of the evidence that an alert needs"
        when = format_time(time - time % SECOND)[:-1].replace("T", " ")
        said.append(f"{name}, at {when}: {_WITHHELD[withheld] if withheld else near}.")
    if not misses and status.phase == "watching" and not trouble.changes:
        said.append("No field has come near a sustained change lately.")
    said += [f"Marked as expected, so not raised: {change.field.summary}." for change in trouble.expected]
    if trouble.expected_silence:
        said.append(f"Marked as expected: a silence of up to {spelled(trouble.expected_silence // 1000)}.")
    if profile.ignore:
        said.append(f"Its profile ignores {', '.join(profile.ignore)}.")
    if not profile.silent_after:
        said.append("Its profile has no silent_after, so it raises nothing if it stops sending.")
    return said


def commands(topic: str, key: str, is_alerting: bool, is_muted: bool) -> list[tuple[str, str]]:
    actions = [("This is the new normal", "accept"), ("Do not raise this again", "expected")] * is_alerting
    actions.append(("Page again", "unmute") if is_muted else ("Page nobody for a while", "mute --for 2h"))
    stream = f"--topic {_word(topic)} {'-- ' * key.startswith('-')}{_word(key)}"
    return [(purpose, f"driftwire control {action} {stream}") for purpose, action in actions]


def _word(name: str) -> str:
    """For a shell, and matching no other name. What cannot be seen is escaped, so that it can be copied."""
    pattern = glob.escape(name)
    if pattern.isprintable():
        return shlex.quote(pattern)
    plain = (chr(b) if chr(b).isalnum() and b < 128 else f"\\x{b:02x}" for b in pattern.encode())
    return f"$'{''.join(plain)}'"
