"""What a stream's siblings read at the time of each of its readings."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

PEERS = 8  # the most streams, or fields, that one is compared with
LEAST_SIBLINGS = 2  # with one, nothing tells which of the two has changed


class Peers(NamedTuple):
    """It goes with a batch of readings. A peer may be in any column, but in the same one in both tables."""

    ids: npt.NDArray[np.int64]  # readings × PEERS: a hash of the peer's name, or 0 for none
    values: npt.NDArray[np.float64]  # values × PEERS: the peer's value of the same field, or NaN
    counts: npt.NDArray[np.int64]  # for each reading: all the other streams in its group

    def checked(self, readings: int, values: int) -> "Peers":
        """As kernels may read it."""
        if [table.shape for table in self] != [(readings, PEERS), (values, PEERS), (readings,)]:
            raise ValueError("the peers' tables do not fit the batch")
        ids, counts = (np.ascontiguousarray(table, np.int64) for table in (self.ids, self.counts))
        return Peers(ids, np.ascontiguousarray(self.values, np.float64), counts)
