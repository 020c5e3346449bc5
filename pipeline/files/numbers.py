"""Numbers as people and spreadsheets write them: either decimal mark, thousands marks, signs and units."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import orjson

from driftwire.pipeline.files.joined import joined
from driftwire.pipeline.files.notes import Notes
from driftwire.schemas.formats.record import shown

Floats = npt.NDArray[np.float64]

MARKS = {"point": ".", "comma": ","}

_BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_PLACEHOLDER = re.compile(
    r"|[-–—?.*#]+|[+-]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|nat|null|none|nil|\\n|<na>"
    r"|missing|no data|#[a-z/0]+[!?]|#n/?[av]"
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.(?![0-9]{3}\b)[0-9]{1,30}(?:e[+-]?[0-9]{1,2})?)?")
_WRITTEN = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])? ?(?P<currency>[$€£¥])? ?(?P<late_sign>-)?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]))*+)(?:[eEdD](?P<exponent>[+-]?[0-9]{1,4}))?"
    r"(?P<minus>-)?(?(open)\)) ?(?P<unit>[%‰°$€£¥]\S{0,8}|[^\W\d_]{1,6}[23]?(?:[/∕·][^\W\d_]{1,4}[23]?)?)?"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:{re.escape(other)}\d\d)+{re.escape(other)}\d{{3}})"
        rf"(?:{re.escape(mark)}\d{{{least},}})?"
    )
    for mark, other, least in ((".", ",", 0), (",", ".", 1))
}


class Written(NamedTuple):
    """What a cell means under each decimal mark that it can be read with."""

    values: dict[str, float]
    unit: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def is_placeholder(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no value."""
    return bool(_PLACEHOLDER.fullmatch(cell.strip().lower()))


def written(cell: str) -> Written | None:
    """Read a cell without knowing the file's habits. None if it is not a number."""
    if plain := _PLAIN.fullmatch(cell):
        return Written({".": float(cell)} if plain[1] else dict.fromkeys(".,", float(cell)))
    text = cell.strip().removeprefix("'")
    if not text.isascii():
        # Superscripts would become plain digits.
        text = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)[⁰¹²³⁴-⁹]", "^", text))
        text = text.replace("−", "-").replace("–", "-")
    if text.lower() in _BOOLEANS:
        return Written(dict.fromkeys(".,", _BOOLEANS[text.lower()]))
    if len(text) > 400 or not (match := _WRITTEN.fullmatch(text)):
        return None
    digits, values = match["digits"], {}
    negative = match["open"] or match["minus"] or match["late_sign"] or match["sign"] == "-"
    for mark, grammar in _DIGITS.items():
        if grammar.fullmatch(digits):
            whole, _, fraction = digits.partition(mark)
            size = float(f"0{re.sub('[^0-9]', '', whole)}.{fraction}e{match['exponent'] or 0}")
            values[mark] = -size if negative else size
    if match["exponent"] and len(values) > 1:  # 1.234e5 has no thousands
        values = {mark: value for mark, value in values.items() if mark in digits} or values
    return Written(values, match["currency"] or match["unit"] or "") if values else None


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells which can be read only one way have."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and (number := written(cell)) and len(number.values) == 1:
            votes.update(number.values.keys())
            if votes.total() == 25:
                break
    return votes.most_common(1)[0][0] if votes else None


def _json_array(items: str) -> list[float | None]:
    try:
        return orjson.loads(f"[{items}]")  # type: ignore[no-any-return]
    except orjson.JSONDecodeError:
        return []


class Habits(NamedTuple):
    """What is known of a file's decimal mark before a column is looked at."""

    stated: str | None  # by the user
    evident: str | None  # from other columns
    delimiter: str  # empty where cells are typed


class NumberColumn:
    """Reads one column. Its decimal mark is settled by the first cells that have a mark."""

    def __init__(self, name: str, sample: Sequence[str], habits: Habits, notes: Notes) -> None:
        self._name, self._habits, self._notes = name, habits, notes
        self._mark = habits.stated
        units = Counter(number.unit for cell in sample[:200] if (number := written(cell)))
        self._unit = units.most_common(1)[0][0] if units else ""
        if self._unit:
            notes.chose(f"{name}: the unit {self._unit} beside the numbers is dropped")

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """The cells' values; NaN where there is no finite one."""
        text = joined(cells)
        if self._mark is None and ("." in text or "," in text):
            self._mark = self._settle(cells, lines)
        values = self._quickly(text, len(cells))
        if values is None:
            values = np.array(self._one_by_one(cells, lines), np.float64)
        values[np.isinf(values)] = np.nan
        return values

    def _quickly(self, text: str, count: int) -> Floats | None:
        """Most columns are a JSON array but for the commas, and orjson reads that fastest."""
        if any(sign in text for sign in ('"', "[", "{", "." if self._mark == "," else ",")):
            return None
        items = text.replace(",", ".").replace("\n", ",")
        values = _json_array(items)
        if len(values) != count:  # some cells may be empty
            values = _json_array(f",{items},".replace(",,", ",null,").replace(",,", ",null,")[1:-1])
        return np.array(values, np.float64) if len(values) == count else None

    def _one_by_one(self, cells: Sequence[str], lines: Sequence[int]) -> list[float]:
        other = "." if self._mark == "," else ","
        values, seen = [], {"": math.nan}
        for cell, line in zip(cells, lines, strict=True):
            value = seen.get(cell)
            if value is None:
                try:
                    if other in cell or "_" in cell:
                        raise ValueError
                    value = float(cell.replace(",", "."))
                except ValueError:
                    value = seen[cell] = self._unusual(cell, line)
            values.append(value)
        return values

    def _unusual(self, cell: str, line: int) -> float:
        number = written(cell)
        if number is None or number.unit not in ("", self._unit):
            return math.nan
        mark = self._mark or next(iter(number.values))
        if mark not in number.values and not self._habits.stated:
            raise self._notes.error(
                f"{self._name} mixes decimal marks: {shown(cell)} comes among numbers with a decimal "
                f"{'point' if mark == '.' else 'comma'}; choose one with --decimal point or --decimal comma",
                line,
            )
        return number.values.get(mark, math.nan)

    def _settle(self, cells: Sequence[str], lines: Sequence[int]) -> str | None:
        distinct = list(dict.fromkeys(cells))
        mark = evident_mark(distinct) or self._habits.evident
        if mark is None:
            doubtful = next((c for c in distinct if (number := written(c)) and number.is_ambiguous), None)
            if doubtful is None:
                return None
            mark, delimiter = "." if "." in doubtful else ",", self._habits.delimiter
            # 987 beside 1.023 is how whole numbers with a thousands mark look.
            has_whole = any(re.fullmatch(r"\s*-?\d{3}\s*", cell) for cell in distinct)
            if mark == ".":
                is_usual = delimiter != ";" or not has_whole
            else:
                is_usual = delimiter == ";" and not has_whole
            if not is_usual:
                raise self._notes.error(
                    f"{shown(doubtful)} in {self._name} may have a decimal mark or a thousands mark; "
                    "say which is the decimal mark with --decimal point or --decimal comma",
                    lines[cells.index(doubtful)],
                )
            if delimiter in (";", "\t"):
                self._notes.chose(f"numbers: the mark in {doubtful.strip()} is taken as decimal (--decimal)")
        if mark == ",":
            self._notes.chose("numbers: decimal comma")
        return mark
