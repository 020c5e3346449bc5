"""A worker that kills itself at one step of the commit order, or that gets the order wrong on purpose.

CRASH_AT=STEP python -m tests.harness.faulty_worker worker ...
"""

import os
import signal

from aiokafka import AIOKafkaProducer

from driftwire.agents import worker
from driftwire.agents.delivery import changelog, restore, task, transactions, writer
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.resize import transit
from driftwire.pipeline.cli import main

STEPS = ["appended", "begun", "sent", "committed", "stored", "page", "manifest", "restoring"]
RESIZE_STEPS = ["packing", "planned", "deleted", "created", "delivered"]  # each after "resize:"
CRASH_AT, SABOTAGE = os.environ.get("CRASH_AT"), os.environ.get("SABOTAGE")
SPLITS = SABOTAGE in ("events-first", "progress-first")

_with_events = set()  # the producers whose open transaction has events


def reach(step, when=True):
    if when and step == CRASH_AT:
        os.kill(os.getpid(), signal.SIGKILL)


def around(owner, name):
    def replace(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *args: wrapper(original, *args))

    return replace


def install():
    worker.UNHEALTHY_AFTER_SECONDS = 5
    task.LEAST_INTERVAL_SECONDS, task.BYTES_PER_SECOND = 2, 10**9  # so that checkpoints come soon

    if SABOTAGE == "no-fencing":
        start = Connection.producer

        def unfenced(self, **options):
            own = {
                name: f"{value}-{os.getpid()}"
                for name, value in options.items()
                if name == "transactional_id"
            }
            return start(self, **options | own)

        Connection.producer = unfenced

    @around(writer.LogWriter, "append")
    async def _(append, self, entries):
        last = await append(self, entries)
        reach("appended", any(entry[3:4] == b"B" for own in entries.values() for entry in own))
        return last

    @around(AIOKafkaProducer, "begin_transaction")
    async def _(begin, self):
        await begin(self)
        reach("begun", self in _with_events)

    @around(AIOKafkaProducer, "commit_transaction")
    async def _(commit, self):
        reach("sent", self in _with_events)
        await commit(self)
        reach("committed", self in _with_events)

    @around(transactions.TransactionalProducer, "commit")
    async def _(commit, self, events, writes):
        # The list of mutes is written at every start, and a repeat of it would show nothing.
        # Nor need a sabotaged alert be repeated: the next recovery reconciles its change with it.
        types = {event["type"] for event in events} - {"mutes"}
        has_events = types and not (SPLITS and "alert" in types)
        (_with_events.add if has_events else _with_events.discard)(self._producer)
        if has_events and SPLITS:  # two transactions where there must be one
            first, second = (events, []), ([], writes)
            if SABOTAGE == "progress-first":
                first, second = second, first
            await commit(self, *first)
            return await commit(self, *second)
        changes = await commit(self, events, writes)
        _with_events.discard(self._producer)
        if CRASH_AT == "stored":
            await self.stored()
        reach("stored", events)
        reach("page", writes[0][0].startswith(changelog.PAGE) and writes[0][0] != changelog.page_key(0))
        reach("manifest", writes[0][0] == changelog.MANIFEST and b'"offset":0,' not in writes[0][1])
        return changes

    @around(restore, "_apply")
    def _(apply, store, fetched):
        following = apply(store, fetched)
        reach("restoring")
        return following

    for step, name in zip(
        RESIZE_STEPS, ["add", "commit_plan", "_delete", "_replace_topics", "deliver"], strict=True
    ):

        @around(transit.Transit, name)
        async def _(method, *arguments, step=step):
            result = await method(*arguments)
            reach(f"resize:{step}", step != "deleted" or len(arguments[1]) == 2)  # not the resize topic
            return result


if __name__ == "__main__":
    install()
    main()
