"""Reads siblings' values as a stream's own are read: with their formulas, codes and running state."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.peers import PEERS
from driftwire.detectors.fleet.signal.formulas import PROGRAM, evaluate
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, record


@inner
def gather(plan: Record, batch: Record, series: Record, context: Record) -> None:
    """Fill `context.siblings` for the batch's current reading. Its `values` are positions × `PEERS`."""
    program, siblings = record(series.program, PROGRAM), context.siblings
    siblings.ids, siblings.values = batch.peer_ids + 8 * PEERS * batch.position, program.peers
    siblings.count = array(batch.peer_counts, batch.readings, np.int64)[batch.position]
    given = array(batch.peer_values + 8 * PEERS * batch.offset, (series.width, PEERS), np.float64)
    table = array(program.peers, (program.size, PEERS), np.float64)
    values = array(program.stack, program.size, np.float64)
    for peer in range(PEERS):
        siblings.running.is_stopped = 0
        for position in range(evaluate(plan, series.program, given[:, peer], siblings.running)):
            table[position, peer] = math.nan if siblings.running.is_stopped else values[position]
