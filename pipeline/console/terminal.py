"""Output for people. Results go to standard output; notes, logs and progress to standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime

QUIET_SECONDS = 5  # between lines of progress where standard error is not a terminal

_displays = ExitStack()


def plain(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(line: str = "") -> None:
    """Print a result."""
    encoding = sys.stdout.encoding or "utf-8"
    print(plain(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(line: str) -> None:
    print(plain(line), file=sys.stderr, flush=True)


def end_progress() -> None:
    """Give the terminal back, where work was left half done in a generator or a thread."""
    with suppress(OSError):
        _displays.close()


def fail(message: str) -> None:
    end_progress()
    for line in message.split("\n"):
        logging.getLogger("driftwire.pipeline").error("%s", line)


@contextmanager
def progress(what: str) -> Iterator[Callable[[str], None]]:
    """Show that work is under way. The function given says how far it has got."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("dots", Text(plain(what)))
        live = Live(
            spinner, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
        )
        _displays.callback(live.stop)
        with live:
            yield lambda state: spinner.update(text=Text(plain(f"{what}: {state}")))
        return
    shown = time.monotonic()

    def update(state: str) -> None:
        nonlocal shown
        if time.monotonic() - shown >= QUIET_SECONDS:
            shown = time.monotonic()
            note(f"{what}: {state}")

    yield update


class _Handler(logging.Handler):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._style = style

    def emit(self, record: logging.LogRecord) -> None:
        level, message = record.levelname.lower(), record.getMessage()
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else ""
        if self._style == "json":
            entry = {
                "time": when,
                "level": level,
                "logger": record.name.removeprefix("driftwire."),
                "message": message,
            }
            print(json.dumps(entry | ({"traceback": trace} if trace else {})), file=sys.stderr, flush=True)
            return
        note(f"{when} {level}: {message}" if self._style == "text" else f"{level}: {message}")
        for line in trace.splitlines():
            note(line)


def set_up_logging(level: str, style: str) -> None:
    """`style` is json, text, or brief (no time). The libraries' logs appear only at level debug."""
    root = logging.getLogger()
    root.handlers = [_Handler(style)]
    # Never at their own debug level, where aiokafka prints requests, and with them passwords.
    root.setLevel(logging.INFO if level == "debug" else logging.CRITICAL + 1)
    logging.captureWarnings(True)
    logging.getLogger("driftwire").setLevel(level.upper())
    # Faust's services log under their subclasses' names.
    logging.getLogger("driftwire.agents.runtime").setLevel(root.level)
