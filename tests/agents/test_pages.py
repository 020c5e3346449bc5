"""Pages hold any frames, and the disk space of deleted ones comes back."""

import random
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from driftwire.agents.delivery import changelog, pages
from driftwire.agents.delivery.context import ChangelogRecord
from tests.agents.test_stored import rocksdb
from tests.harness.cluster import until


@given(st.lists(st.binary(max_size=100)), st.integers(1, 40))
def test_frames_of_any_size_come_back_from_full_pages(frames, size):
    with patch.object(pages, "PAGE_BYTES", size):
        cut = list(pages.cut(frames))
    assert len(cut) == -(-sum(4 + len(frame) for frame in frames) // size)
    assert list(pages.join(cut)) == frames


def test_rocksdb_keeps_no_more_than_a_few_checkpoints(tmp_path):
    page, each = random.Random(1).randbytes(500_000), 20

    def size():
        try:
            return sum(path.stat().st_size for path in tmp_path.rglob("*"))
        except FileNotFoundError:  # a compaction is under way
            return float("inf")

    with rocksdb(tmp_path) as store:
        for first in range(each, 21 * each, each):
            for number in range(first, first + each):
                store.apply([ChangelogRecord(number, changelog.page_key(number), page)])
            store.apply(
                [
                    ChangelogRecord(first + each, changelog.page_key(n), None)
                    for n in range(first - each, first)
                ]
            )
        until(lambda: size() < 4 * each * len(page), "old pages to leave the disk", 30)
        assert store.get(changelog.page_key(first)) == page
