"""Finds where a second table begins in delimited text."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from driftwire.pipeline.files import names
from driftwire.pipeline.files.cells import kind_of
from driftwire.pipeline.files.text import Lines

_LEAST_ROWS = 5  # between two headers, before the first of them is known
_SIGNS = 8  # of a header's first names: a second header is looked for where one of them, or a time's, is
_TIMES = ("time", "Time", "TIME", "date", "Date", "DATE")
_NUMBER = r'[ "]*+[-+.]?\d'


class Sections:
    """`split` gives a line's cells. `rest` is the text from the next header on, once that has been met."""

    def __init__(self, delimiter: str, split: Callable[[str], list[str]]) -> None:
        marks = " \t" if delimiter == " " else re.escape(delimiter)
        cell = rf"(?!{_NUMBER})[^\n{marks}]*+"
        self._wordy = re.compile(rf"\n({cell}(?:[{marks}]{cell})++)(?=\n)")
        self._split = split
        self.rest: Lines | None = None

    def _headers(self, text: str) -> Iterator[tuple[int, list[str]]]:
        """The lines that hold only names, each with where it starts."""
        for line in self._wordy.finditer("\n" + text):
            cells = [names.tidy(cell) for cell in self._split(line[1].lstrip("#%/ "))]
            if len({*filter(None, cells)}) > 1 and {*map(kind_of, cells)} <= {"text", "empty"}:
                yield line.start(), [cell.casefold() for cell in cells if cell]

    def first_table(self, top: str) -> str:
        """The top of a file, without a second table that begins in it."""
        for (start, above), (at, below) in pairwise(self._headers(top)):
            if top.count("\n", start, at) > _LEAST_ROWS and _is_another(below, above):
                return top[:at]
        return top

    def rows_under(self, titles: list[str], preamble: list[str], pieces: Iterator[Lines]) -> Iterator[Lines]:
        known = [title.casefold() for title in titles if title]
        # Where files were joined, a row of units comes again too.
        remarks = [
            [names.tidy(cell).casefold() for cell in line.split("\t") if cell.strip()] for line in preamble
        ]
        signs = [*filter(None, titles[:_SIGNS]), *_TIMES] if known else []
        for first, text in pieces:
            # Most pieces lack a letter of every name, and one letter is found much faster than a line.
            is_likely = any(all(letter in text for letter in sign) and sign in text for sign in signs)
            headers = self._headers(text) if is_likely else ()
            others = (at for at, cells in headers if _is_another(cells, known) and cells not in remarks)
            if (at := next(others, None)) is not None:
                self.rest = Lines(first + text.count("\n", 0, at), text[at:])
                yield Lines(first, text[:at])
                return
            yield Lines(first, text)


def _is_another(cells: list[str], header: list[str]) -> bool:
    """It has one of the header's names or a time's, and is not that header again."""
    return cells != header and any(cell in header or names.bare(cell) in names.TIME for cell in cells)
