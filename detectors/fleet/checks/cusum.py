"""A two-sided CUSUM (Page, 1954) over one property of a mode's runs. It learns their mean and sd."""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.state.records import structure
from driftwire.detectors.jit.compiler import inner

LEAST_RUNS, MEMORY = 4, 64
ALLOWANCE, MOST_STEP = 1.5, 8.0  # sds, of each run
ALONE = 0.8  # of the limit: enough for one run, where it may count for that much
ODD = 4.0  # sds; such a run is remembered for four times `MEMORY`

CUSUM = structure(
    mean="f8",
    variance="f4",  # in squares of the least sd, so that it fits whatever the unit
    runs="f4",
    sum="f4",  # with the sign of the side that it is on
    count="i2",  # of the runs in that sum
    had_odd="i2",  # runs until the last odd one is forgotten
    total="f8",  # of those runs' distances from the mean
    index="i8",  # where the first of them began
    time="i8",
)


@inner
def add(own: Record, value: float, least_sd: float, limit: float, most: float, run: Record) -> float:
    """Test one run, which counts for `most` sds at most, and learn from it. Returns a change in sds, or 0."""
    sd = max(math.sqrt(own.variance), 1.0) * least_sd
    z = (value - own.mean) / sd
    if own.runs >= LEAST_RUNS:
        step = clip(z / (1 + 2 / own.runs), most)
        if own.sum == 0 or (step * own.sum < 0 and abs(step) > ALLOWANCE):
            own.sum, own.count, own.total, own.index, own.time = 0.0, 0, 0.0, run.index, run.time
        side = math.copysign(1.0, own.sum if own.sum else step)
        own.sum = side * max(side * (own.sum + step) - ALLOWANCE, 0.0)
        own.count, own.total = min(own.count + 1, 30_000), own.total + value - own.mean
        if (abs(own.sum) > limit and abs(step) > ALLOWANCE) or abs(step) > max(ALONE * limit, MOST_STEP):
            return float(abs(own.total / own.count) / sd)
        own.had_odd = 4 * MEMORY if abs(step) > ODD else max(own.had_odd - 1, 0)
        z = clip(z, 3.0)
    own.runs = min(own.runs + 1, MEMORY)
    own.mean += z * sd / own.runs
    own.total -= own.count * z * sd / own.runs
    own.variance += ((z * sd / least_sd) ** 2 * (own.runs > 1) - own.variance) / own.runs
    return 0.0


@inner
def shift(own: Record) -> float:
    return float(own.total / own.count)


@inner
def adopt(own: Record) -> None:
    """Take the change for the new normal."""
    own.mean += shift(own)
    own.had_odd, own.sum, own.runs = MEMORY, 0.0, min(own.runs, 2 * LEAST_RUNS)
