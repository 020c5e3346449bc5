"""Parses the formulas of `derived` and `running` into postfix steps. Nothing here evaluates them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

LONGEST, DEEPEST = 1000, 32  # characters, and levels of nesting

# `field` has a name and `number` a value. The others take their operands from the steps before them.
Step = tuple[str, str | float]
Formula = tuple[Step, ...]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>[^\W\d][\w.]*)|`(?P<field>[^`]+)`"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/<>(),])|(?P<other>\S)"
)
_NOT, _COMPARISON, _MINUS = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": 8} | dict.fromkeys(
    ("<", "<=", ">", ">=", "==", "!="), _COMPARISON
)
_OF_ONE, _OF_SEVERAL = ("abs", "sqrt", "log"), ("min", "max")
_INSTEAD = {"=": "==", "^": "**", "&": "and", "|": "or", "!": "not"}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        is_sign = kind == "word" and match[kind] in ("and", "or", "not")
        yield _Token("sign" if is_sign else kind, match[kind], match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    """Precedence climbing, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self.next = next(self._tokens)
        self.steps: list[Step] = []

    def fail(self, wanted: str) -> NoReturn:
        kind, text, column = self.next
        if text in _INSTEAD and kind == "other":
            raise ValueError(f"at character {column}: write {_INSTEAD[text]} in place of {text}")
        found = "the end" if kind == "end" else repr(text)
        hint = "; an unusual name goes between backquotes" * (kind in ("word", "other"))
        raise ValueError(f"at character {column}: expected {wanted}, and found {found}{hint}")

    def expression(self, above: int, depth: int) -> None:
        """Up to the first operator that binds no tighter than `above`."""
        if depth > DEEPEST:
            raise ValueError(f"at character {self.next.column}: it is nested more than {DEEPEST} deep")
        self._operand(depth)
        has_compared = False
        while self.next.kind == "sign" and (binding := _BINDING.get(self.next.text, 0)) > above:
            if has_compared and binding == _COMPARISON:
                raise ValueError(f"at character {self.next.column}: join two comparisons with `and`")
            sign, has_compared = self._take().text, binding == _COMPARISON
            self.expression(binding - (sign == "**"), depth + 1)
            self.steps.append((sign, ""))

    def _take(self) -> _Token:
        taken, self.next = self.next, next(self._tokens)
        return taken

    def _skip(self, sign: str) -> bool:
        return self.next[:2] == ("sign", sign) and bool(self._take())

    def _close(self) -> None:
        if not self._skip(")"):
            self.fail("')'")

    def _operand(self, depth: int) -> None:
        if self._skip("("):
            self.expression(0, depth + 1)
            self._close()
        elif self._skip("not"):
            self.expression(_NOT, depth + 1)
            self.steps.append(("not", ""))
        elif self._skip("-"):
            self.expression(_MINUS, depth + 1)
            self.steps.append(("negate", ""))
        elif self._skip("+"):
            self.expression(_MINUS, depth + 1)
        elif self.next.kind == "number":
            if math.isinf(number := float(self.next.text)):
                raise ValueError(f"at character {self.next.column}: the number is too large")
            self._take()
            self.steps.append(("number", number))
        elif self.next.kind in ("word", "field"):
            name = self._take()
            if name.kind == "word" and self._skip("("):
                self._call(name, depth)
            else:
                self.steps.append(("field", name.text))
        else:
            self.fail("a number or a field")

    def _call(self, name: _Token, depth: int) -> None:
        if name.text not in _OF_ONE + _OF_SEVERAL:
            known = ", ".join(_OF_ONE + _OF_SEVERAL)
            raise ValueError(f"at character {name.column}: no function {name.text}; there are {known}")
        self.expression(0, depth + 1)
        count = 1
        while self._skip(","):
            self.expression(0, depth + 1)
            self.steps.append((name.text, ""))
            count += 1
        self._close()
        if (count == 1) != (name.text in _OF_ONE):
            takes = "one value" if name.text in _OF_ONE else "two values or more"
            raise ValueError(f"at character {name.column}: {name.text} takes {takes}")
        self.steps += [(name.text, "")] * (count == 1)


def parse(text: str) -> Formula:
    """Raises ValueError with the place and the cause.

    >>> parse("-2 * `oil temp`")
    (('number', 2.0), ('negate', ''), ('field', 'oil temp'), ('*', ''))
    """
    if len(text) > LONGEST:
        raise ValueError(f"a formula may have {LONGEST:,} characters, and this has {len(text):,}")
    parser = _Parser(text)
    parser.expression(0, 0)
    if parser.next.kind != "end":
        parser.fail("an operator")
    if all(step != "field" for step, _ in parser.steps):
        raise ValueError("it names no field")
    return tuple(parser.steps)


def in_order(texts: Mapping[str, str]) -> tuple[tuple[str, Formula], ...]:
    """Each derived field after those that it uses. In its own formula, its name means the reading's value."""
    formulas = {name: parse(text) for name, text in sorted(texts.items())}
    waits = {name: {of for _, of in own if of in formulas and of != name} for name, own in formulas.items()}
    done: dict[str, Formula] = {}
    while ready := [name for name in formulas if name not in done and waits[name] <= done.keys()]:
        done |= {name: formulas[name] for name in ready}
    if left := [name for name in formulas if name not in done]:
        raise ValueError(f"these fields are derived from each other in a circle: {', '.join(left)}")
    return tuple(done.items())
