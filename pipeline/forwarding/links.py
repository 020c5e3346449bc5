"""Links to the dashboard."""

import re

from driftwire.schemas.events import Alert


def page_of(dashboard: str, alert: Alert) -> str:
    return f"{dashboard}#topic={_quoted(alert['topic'])}&key={_quoted(alert['key'])}"


def _quoted(name: str) -> str:
    """`urllib` leaves `_` and `~`, which chats take for markup."""
    return re.sub(r"[^A-Za-z0-9.-]+", lambda run: "%" + run[0].encode().hex("%").upper(), name)
