from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.agents.runtime import slots
from driftwire.agents.runtime.assignor import balance


def owners(shares):
    return {partition: member for member, share in shares.items() for partition in share}


@given(st.lists(st.integers(1, 5), max_size=30), st.integers(1, 6))
def test_shares_are_even_and_a_joining_worker_takes_only_its_share(counts, members):
    partitions = [(f"t{topic}", n) for topic, count in enumerate(counts) for n in range(count)]
    topics = {topic for topic, _ in partitions}
    before = balance(partitions, {f"m{n}": topics for n in range(members)}, {})
    after = balance(partitions, {f"m{n}": topics for n in range(members + 1)}, owners(before))
    for shares in (before, after):
        assert sorted(p for share in shares.values() for p in share) == sorted(partitions)
        assert max(map(len, shares.values())) - min(map(len, shares.values())) <= 1
    assert all(member in (owners(before)[p], f"m{members}") for p, member in owners(after).items())


def test_a_topic_goes_only_to_workers_that_subscribe_to_it():
    partitions = [("new", n) for n in range(4)] + [("old", 0)]
    shares = balance(partitions, {"a": {"old"}, "b": {"old", "new"}}, {("new", 0): "a", ("old", 0): "b"})
    assert shares["a"] == [("old", 0)]


@settings(max_examples=30)
@given(st.lists(st.integers(1, 5), max_size=300), st.integers(1, 6))
def test_slots_are_all_dealt_evenly_and_a_joining_worker_takes_only_its_share(counts, members):
    loads = Counter(slots.slot_of(f"t{topic}", n) for topic, count in enumerate(counts) for n in range(count))
    before = slots.deal({f"m{n}": [] for n in range(members)}, loads)
    after = slots.deal(before | {"new": []}, loads)
    heaviest = max(loads.values(), default=0)
    for shares in (before, after):
        assert sorted(slot for share in shares.values() for slot in share) == list(range(slots.SLOTS))
        sizes = [sum(loads[slot] for slot in share) for share in shares.values()]
        assert max(sizes) - min(sizes) <= heaviest
        assert not slots.would_even_out(shares, loads)
    had, has = owners(before), owners(after)
    assert sum(loads[slot] for slot in loads if had[slot] != has[slot]) <= max(sizes) + members * heaviest


def test_new_topics_that_fall_to_one_worker_are_worth_a_rebalance():
    shares = slots.deal({"a": [], "b": []}, Counter())
    assert slots.would_even_out(shares, Counter(shares["a"][:2]))
    assert not slots.would_even_out(shares, Counter(shares["a"][:52] + shares["b"][:48]))
