"""Spreads partitions over the workers.

Faust's assignor keeps equal partition numbers together, which puts all one-partition topics on one worker.

Kafka stores every member's subscription and assignment in one record of 1 MB at most. So members subscribe to
the internal topic alone, and get their source partitions as `slots`. Members whose sources differ share the
slots apart, and a topic that both kinds match is read twice, which deduplication allows.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from faust.assignor.client_assignment import ClientAssignment
from faust.assignor.partition_assignor import PartitionAssignor

from driftwire.agents.runtime import slots
from driftwire.schemas.config import Config

Partition = tuple[str, int]


def balance(
    partitions: list[Partition], topics: Mapping[str, set[str]], had: Mapping[Partition, str]
) -> dict[str, list[Partition]]:
    """Share partitions evenly among the members that subscribe to their topics, moving few."""
    shares: dict[str, list[Partition]] = {member: [] for member in sorted(topics)}

    def lightest(partition: Partition) -> str:
        return min(
            (member for member in shares if partition[0] in topics[member]), key=lambda m: len(shares[m])
        )

    staying = {p for p in partitions if p in had and p[0] in topics[had[p]]}
    for partition in sorted(partitions, key=lambda p: p not in staying):
        shares[had[partition] if partition in staying else lightest(partition)].append(partition)
    moved = True
    while moved:
        moved = False
        for share in sorted(shares.values(), key=len, reverse=True):
            for position in reversed(range(len(share))):
                target = shares[lightest(share[position])]
                if len(share) > len(target) + 1:
                    target.append(share.pop(position))
                    moved = True
                    break
            if moved:
                break
    return shares


class Assignor(PartitionAssignor):  # type: ignore[misc]
    """Internal partitions and source partitions are balanced apart.

    The changelog is assigned to nobody, which leaves Faust's recovery nothing to do: each partition's owner
    restores its own.
    """

    def __init__(self, app: Any, config: Config) -> None:
        super().__init__(app, replicas=0)
        self._log_topic = config.log_topic
        globs = sorted({glob for source in config.sources for glob in source.topics})
        self._sources = f"sources-{zlib.crc32(' '.join(globs).encode()):08x}"
        self.slots: frozenset[int] = frozenset()  # this worker's
        self.loads: Counter[int] = Counter()  # the source partitions in each slot
        self._dealt: dict[str, list[int]] = {}  # by member, while this worker leads the group

    def would_even_out(self) -> bool:
        """Whether topics have come or gone so that a rebalance is worth its cost."""
        return slots.would_even_out(self._dealt, self.loads)

    # Slots travel in a member of Faust's metadata that we have no other use for, and that the first release
    # ignores. Under a leader of that release we get none, and its workers read the sources.
    def metadata(self, topics: set[str]) -> Any:
        self._dealt = {}
        self.changelog_distribution = {self._sources: {"slots": sorted(self.slots)}}
        return super().metadata(topics)

    def on_assignment(self, assignment: Any) -> None:
        super().on_assignment(assignment)
        self.slots = frozenset(self.changelog_distribution.get(self._sources, {}).get("slots", ()))

    def peers(self) -> dict[str, list[int]]:
        """Each worker's URL, with its internal partitions."""
        return {url: own.get(self._log_topic, []) for url, own in self.external_topic_distribution.items()}

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        clients = {
            member: self._get_client_metadata(metadata) for member, metadata in member_metadata.items()
        }
        self._update_member_urls(clients)
        changelogs = self._table_manager.changelog_topics
        topics = {
            member: set(metadata.subscription) - changelogs for member, metadata in member_metadata.items()
        }
        had = {
            (p.topic, p.partition): member for member, c in clients.items() for p in c.assignment.active_tps
        }
        partitions = [
            (topic, number)
            for topic in sorted(set().union(*topics.values()))
            for number in sorted(cluster.partitions_for_topic(topic) or ())
        ]
        actives: dict[str, dict[str, list[int]]] = {member: {} for member in topics}
        for internal in (True, False):  # only the first release subscribes to sources
            kind = [partition for partition in partitions if (partition[0] == self._log_topic) == internal]
            for member, share in balance(kind, topics, had).items():
                for topic, number in share:
                    actives[member].setdefault(topic, []).append(number)
        assignments = {member: ClientAssignment(actives=own, standbys={}) for member, own in actives.items()}
        where = {
            clients[m].url: {self._log_topic: own.get(self._log_topic, [])} for m, own in actives.items()
        }
        shares = self._deal_slots(clients)
        return {
            member: self._protocol_assignments({member: own}, shares.get(member, {}), where, {})[member]
            for member, own in assignments.items()
        }

    def _deal_slots(self, clients: dict[str, Any]) -> dict[str, Any]:
        had: dict[str, dict[str, list[int]]] = defaultdict(dict)
        for member, client in clients.items():
            for sources, own in client.changelog_distribution.items():
                had[sources][member] = own["slots"]
        dealt = {sources: slots.deal(members, self.loads) for sources, members in had.items()}
        self._dealt = dealt.get(self._sources, {})
        return {m: {sources: {"slots": own}} for sources, kind in dealt.items() for m, own in kind.items()}
