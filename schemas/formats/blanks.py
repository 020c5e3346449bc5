"""Stand-ins for a document's values, which show what a decoder does with them. See `templates`.

A blank passes `isinstance` for its kind of value, and may be read as a number, a time or a key. Any other use
raises `Inspected`: the result then depends on the value in a way that only the decoder knows.
"""

from typing import Any, NoReturn

MARK = 10**9  # a blank is read as this plus its number


class Inspected(Exception):
    """Its argument is the blank's number."""


class BlankKey(str):
    """A stream's key that is a blank's text."""

    number: int


class Blank:
    def __init__(self, number: int, kind: type, is_numeric: bool | None) -> None:
        """`is_numeric` is None where that depends on its text."""
        self.number, self.kind, self.is_numeric = number, kind, is_numeric
        self.unit: str | None = None  # in which it was read as a time

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self.kind

    def as_number(self) -> float | None:
        if self.is_numeric is None:
            self._refuse()
        return float(MARK + self.number) if self.is_numeric else None

    def as_key(self) -> BlankKey:
        key = BlankKey()
        key.number = self.number
        return key

    def as_time(self, unit: str | None) -> int:
        self.unit = unit
        return self._refuse() if self.kind is bool else MARK + self.number

    def _refuse(self, *_: Any) -> NoReturn:
        raise Inspected(self.number)

    __getattr__ = __getitem__ = __iter__ = __len__ = __contains__ = __bool__ = __hash__ = _refuse
    __eq__ = __ne__ = __lt__ = __gt__ = __le__ = __ge__ = __add__ = __radd__ = __mul__ = __abs__ = _refuse
    __str__ = __repr__ = __format__ = __int__ = __float__ = __index__ = _refuse


class Parsed(bytes):
    """A record's value that comes with its document."""

    document: Any
