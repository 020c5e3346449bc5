"""A cluster of local Kafka nodes, each both broker and controller."""

from contextlib import ExitStack, contextmanager

from pipeline.local.broker import LocalKafka, free_port


@contextmanager
def cluster(count):
    """The running nodes. Every topic is on all of them, and the log cleaner is eager."""
    ports = [(free_port(), free_port()) for _ in range(count)]
    common = {
        "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{port}" for n, (_, port) in enumerate(ports, 1)),
        "log.cleaner.backoff.ms": 500,
        "default.replication.factor": count,
        "offsets.topic.replication.factor": count,
        "transaction.state.log.replication.factor": count,
        "min.insync.replicas": count // 2 + 1,
    }
    with ExitStack() as stack:
        nodes = []
        for number, (port, controller) in enumerate(ports, 1):
            listeners = f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}"
            settings = {**common, "node.id": number, "listeners": listeners}
            nodes.append(stack.enter_context(LocalKafka(port, settings=settings)))
        for node in nodes:
            node.wait_until_ready()
        yield nodes
