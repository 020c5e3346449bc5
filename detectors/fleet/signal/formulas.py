"""Works out a reading's derived fields, and whether its machine is running, on a small stack machine."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.peers import PEERS
from driftwire.detectors.fleet.settings import Formula, Settings
from driftwire.detectors.fleet.state.records import structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, array_in, record

_NAMES = (
    *("number", "field", "negate", "not", "abs", "sqrt", "log"),
    *("+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or", "min", "max"),
)
NUMBER, FIELD, NEGATE, NOT, ABS, SQRT, LOG = range(7)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, BELOW, AT_MOST, ABOVE, AT_LEAST, EQUAL, UNEQUAL = range(7, 18)
AND, OR, MIN, MAX = range(18, 22)

STEP = structure(code="i8", operand="f8")
# Its steps follow it. The stack begins with the reading's values, and each formula leaves one more.
PROGRAM = structure(steps="i8", stack="i8", size="i8", has_running="i8", peers="i8")
_PROGRAM_BYTES = PROGRAM.itemsize


def uses(formula: Formula) -> list[str]:
    return list({str(name): None for step, name in formula if step == "field"})


class Program:
    """The formulas that can be worked out for readings with these fields."""

    def __init__(self, settings: Settings, fields: Sequence[str]) -> None:
        self.places = {name: at for at, name in enumerate(fields)}  # on the stack
        steps: list[tuple[int, float]] = []

        def compile(formula: Formula) -> None:
            for step, operand in formula:
                if step == "field":
                    step, operand = (step, self.places[operand]) if operand in self.places else _ABSENT
                steps.append((_NAMES.index(step), float(operand or 0)))

        size = len(fields)
        for name, formula in settings.derived:
            if all(used in self.places for used in uses(formula)):
                compile(formula)
                self.places[name], size = size, size + 1
            else:
                self.places.pop(name, None)
        compile(settings.running)
        self.address = 0
        if steps or settings.siblings:
            self._stack = stack = np.zeros(len(fields) + len(steps))
            self._peers = np.zeros((len(stack), PEERS * settings.siblings))  # see `siblings.py`
            head = len(steps), stack.ctypes.data, len(stack), bool(settings.running), self._peers.ctypes.data
            self._code: Any = np.r_[np.array(head, np.int64), np.array(steps, STEP).view(np.int64)]
            self.address = self._code.ctypes.data


_ABSENT = "number", math.nan


@inner
def _of_one(code: int, a: float) -> float:
    if code == NEGATE:
        return -a
    if code == NOT:
        return a if math.isnan(a) else 1.0 * (a == 0)
    return abs(a) if code == ABS else float(np.sqrt(a) if code == SQRT else np.log(a))


@inner
def _of_two(code: int, a: float, b: float) -> float:
    if code == AND and (a == 0 or b == 0):
        return 0.0
    if code == OR and (abs(a) > 0 or abs(b) > 0):
        return 1.0
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if code <= DIVIDE:
        return a + b if code == ADD else a - b if code == SUBTRACT else a * b if code == MULTIPLY else a / b
    if code == POWER:
        return math.pow(a, b)
    if code >= AND:
        return min(a, b) if code == MIN else max(a, b) if code == MAX else 1.0 * (code == AND)
    truths = a < b, a <= b, a > b, a >= b, a == b, a != b
    return 1.0 * truths[code - BELOW]


@inner
def evaluate(plan: Record, program_at: int, values: Array, running: Record) -> int:
    """Returns how many values the stack then has. NaN is absent. `running` stays where it is unknown."""
    program, top = record(program_at, PROGRAM), len(values)
    stack = array(program.stack, program.size, np.float64)
    for at in range(top):
        stack[at] = values[at]
        for code in array_in(plan, plan.missing_values.at, plan.missing_values.count, np.float64):
            stack[at] = math.nan if values[at] == code else stack[at]
    for step in array_in(program, _PROGRAM_BYTES, program.steps, STEP):
        if step.code <= FIELD:
            result, top = step.operand if step.code == NUMBER else stack[int(step.operand)], top + 1
        elif step.code <= LOG:
            result = _of_one(step.code, stack[top - 1])
        else:
            result, top = _of_two(step.code, stack[top - 2], stack[top - 1]), top - 1
        stack[top - 1] = result if math.isfinite(result) else math.nan
    if program.has_running and not math.isnan(stack[top - 1]):
        running.is_known, running.is_stopped = 1, stack[top - 1] == 0
    return top
