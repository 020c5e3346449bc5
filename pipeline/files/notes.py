"""What a reader tells the user about a file: what it chose, what it skipped, and why it stopped."""

from collections import Counter

from driftwire.schemas.errors import UsageError

_MOST_KINDS = 20


class Notes:
    def __init__(self, name: str) -> None:
        self.name = name
        self.choices: list[str] = []
        self.skipped: Counter[str] = Counter()
        self.key_columns: list[str] = []  # of the latest table
        self.tables = 1  # that readings have come from
        self.misfits = 0  # rows of numbers that do not fit their table
        self._wording: dict[str, str] = {}

    def chose(self, choice: str) -> None:
        if choice not in self.choices:
            self.choices.append(choice)

    def doubt(self, text: str) -> None:
        self.chose(f"doubt: {text}")

    def skip(self, kind: str, line: int, count: int = 1, example: str = "", group: str = "") -> None:
        """Count rows or cells, and remember the first of each kind, or of each `group` within a kind."""
        if (name := kind + group) not in self._wording:
            if len(self._wording) >= _MOST_KINDS:
                self.skipped["rows or cells for other reasons"] += count
                return
            self._wording[name] = f"{kind} (first on line {line}{example and ': '}{example})"
        self.skipped[self._wording[name]] += count

    def error(self, message: str, line: int | None = None) -> UsageError:
        return UsageError(f"{self.name}{f', line {line}' if line else ''}: {message}")


def listed(names: list[str], most: int = 12) -> str:
    """Names for a message, without flooding it."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
