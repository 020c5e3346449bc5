"""What the dashboard and `forward` both need to know: where a secret is kept, and which hosts are local."""

import ipaddress
import os
from pathlib import Path

from driftwire.schemas.errors import UsageError


def secret(variable: str) -> str | None:
    """The variable's value, or the text of the file that `<variable>_FILE` names."""
    value, path = os.environ.get(variable, "").strip(), os.environ.get(f"{variable}_FILE")
    if not path:
        return value or None
    if value:
        raise UsageError(f"set only one of {variable} and {variable}_FILE")
    try:
        value = Path(path).read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        # The path is not shown: somebody may have put the secret itself there.
        why = getattr(error, "strerror", "it is not UTF-8 text")
        raise UsageError(f"cannot read the file that {variable}_FILE names: {why}") from None
    if not value:
        raise UsageError(f"the file that {variable}_FILE names is empty")
    return value


def token(variable: str, shortest: int = 1) -> str | None:
    """A secret that can stand in an HTTP header."""
    value = secret(variable)
    if value is not None and not (value.isascii() and value.isprintable()):
        raise UsageError(f"{variable} must be one line of ASCII text")
    if value is not None and len(value) < shortest:
        raise UsageError(f"{variable} must have at least {shortest} characters; try `openssl rand -hex 16`")
    return value


def is_loopback(host: str) -> bool:
    """Whether a name or address means this machine, whatever DNS says."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
