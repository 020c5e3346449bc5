"""Keeps on disk what must be seen before it can be used, so that memory does not grow with the file."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class Lookahead(Generic[T]):
    """An iterator whose coming items can be looked at without using them up."""

    def __init__(self, items: Iterator[T]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[T]:
        return self

    def __next__(self) -> T:
        return next(self._items)

    def ahead(self) -> Iterator[T]:
        """The coming items. They will come again from `next`, however many are looked at."""
        coming, spool, count = self._items, tempfile.TemporaryFile(), 0  # noqa: SIM115

        def again() -> Iterator[T]:
            with spool:
                spool.seek(0)
                for _ in range(count):
                    yield pickle.load(spool)
            yield from coming

        self._items = again()
        for item in coming:
            pickle.dump(item, spool)
            count += 1
            yield item


def backwards(items: Iterable[T]) -> Iterator[T]:
    """The items, last first."""
    with tempfile.TemporaryFile() as spool:
        starts = []
        for item in items:
            starts.append(spool.tell())
            pickle.dump(item, spool)
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)
