"""The parts of Faust and aiokafka that are not public, and that we override or call.

When this fails after an upgrade, read the named function, mend the module that relies on it, run the Kafka
tests, and then record the new fingerprints: python -m tests.agents.test_hooks
"""

import hashlib
import inspect
import json
import pkgutil
from pathlib import Path

import pytest

RECORDED = Path(__file__).with_name("hooks.json")
RELIED_ON = {
    "agents/runtime/app.py": [
        "faust.app.base:App._new_consumer",
        "faust.app.base:App._on_partitions_assigned",
        "faust.app.base:App._on_partitions_revoked",
        "faust.app.base:BootStrategy",
        "faust.channels:Channel._clone",
        "faust.streams:Stream._py_aiter",
    ],
    "agents/runtime/assignor.py": [
        "faust.assignor.partition_assignor:PartitionAssignor",
        "faust.tables.recovery:Recovery.on_rebalance",
    ],
    "agents/runtime/consumer.py": [
        "faust.transport.consumer:Consumer._drain_messages",
        "faust.transport.consumer:Consumer.perform_seek",
        "faust.transport.consumer:Consumer.verify_all_partitions_active",
        "faust.transport.consumer:ConsumerThread.on_partitions_assigned",
        "faust.transport.drivers.aiokafka:AIOKafkaConsumerThread._create_consumer",
        "faust.transport.drivers.aiokafka:Consumer._new_consumer_thread",
        "aiokafka.consumer.group_coordinator:GroupCoordinator.check_errors",
        "aiokafka.consumer.group_coordinator:GroupCoordinator.close",
        "aiokafka.consumer.group_coordinator:GroupCoordinator.request_rejoin",
    ],
    "agents/runtime/store.py": [
        "faust.stores.rocksdb:RocksDBOptions",
        "faust.stores.rocksdb:Store._db_for_partition",
        "faust.stores.rocksdb:Store._open_for_partition",
        "faust.stores.rocksdb:Store.apply_changelog_batch",
        "faust.stores.rocksdb:Store.partition_path",
        "faust.stores.rocksdb:Store.persisted_offset",
    ],
    "agents/kafka/connection.py": [
        "aiokafka.client:AIOKafkaClient._metadata_update",
        "aiokafka.producer.producer:AIOKafkaProducer.stop",
    ],
    "agents/kafka/sessions.py": [
        "aiokafka.client:AIOKafkaClient._get_conn",
        # aiokafka's own name is given to our subclass.
        "driftwire.agents.kafka.sessions:AIOKafkaConnection",
        "aiokafka.conn:create_conn",
    ],
    "pipeline/forwarding/relay.py": [
        "aiokafka.consumer.subscription_state:SubscriptionState._assigned_state"
    ],
    "agents/kafka/protocol/raw.py": [
        "aiokafka.conn:AIOKafkaConnection._handle_frame",
        "aiokafka.protocol.api:Request",
        "aiokafka.protocol.api:RequestStruct",
    ],
}


def fingerprint(hook):
    try:
        source = inspect.getsource(inspect.unwrap(pkgutil.resolve_name(hook)))
    except (ImportError, AttributeError):
        return "gone"
    return hashlib.sha256(source.encode()).hexdigest()[:16]


@pytest.mark.parametrize("module", RELIED_ON)
def test_the_hooks_are_as_we_know_them(module):
    recorded = json.loads(RECORDED.read_text())
    assert "gone" not in recorded.values()
    changed = [hook for hook in RELIED_ON[module] if fingerprint(hook) != recorded[hook]]
    assert not changed, f"{module} relies on {', '.join(changed)}, which changed.\n{__doc__}"


if __name__ == "__main__":
    found = {hook: fingerprint(hook) for hooks in RELIED_ON.values() for hook in hooks}
    RECORDED.write_text(json.dumps(found, indent=2) + "\n")
