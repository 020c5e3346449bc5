"""The alternatives, tuned. Each prints its CPU seconds from the first reading to the last.

python peers.py NAME BROKER TOPIC COUNT FOLDER
"""

import asyncio
import gc
import os
import pickle
import sys
import time
import uuid

import orjson

NAME, BROKER, TOPIC, COUNT, FOLDER = sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]), sys.argv[5]
GROUP = f"{NAME}-{uuid.uuid4().hex[:8]}"
seen, started = 0, None


def count(more=1):
    global seen, started
    if started is None:
        gc.freeze()
        gc.set_threshold(50_000, 20, 100)
        started = time.process_time()
    seen += more
    if seen >= COUNT:
        print(seen, time.process_time() - started, flush=True)
        os._exit(0)


def bare():
    """Parses the JSON, and does nothing else."""
    import uvloop
    from aiokafka import AIOKafkaConsumer

    async def consume():
        options = {"group_id": GROUP, "auto_offset_reset": "earliest", "max_poll_records": 5000}
        async with AIOKafkaConsumer(
            TOPIC, bootstrap_servers=BROKER, isolation_level="read_committed", **options
        ) as consumer:
            while True:
                for records in (await consumer.getmany(timeout_ms=500)).values():
                    for record in records:
                        orjson.loads(record.value)
                    count(len(records))

    uvloop.run(consume())


def quix():
    """River's ADWIN in keyed state. Detectors stay in memory too, so state is not read back."""
    from quixstreams import Application
    from quixstreams.state.rocksdb import RocksDBOptions
    from river.drift import ADWIN

    app = Application(
        BROKER,
        consumer_group=GROUP,
        auto_offset_reset="earliest",
        state_dir=FOLDER,
        processing_guarantee="exactly-once",
        rocksdb_options=RocksDBOptions(dumps=pickle.dumps, loads=pickle.loads),
        loglevel="ERROR",
    )
    live = {}

    def detect(reading, state):
        adwin = live.get(reading["key"]) or live.setdefault(reading["key"], state.get("adwin") or ADWIN())
        adwin.update(reading["values"]["flow"])
        state.set("adwin", adwin)
        count()
        return adwin.drift_detected

    app.dataframe(app.topic(TOPIC)).filter(detect, stateful=True).to_topic(app.topic(f"{GROUP}-alerts"))
    app.run()


def faust():
    """A plain agent with River's ADWIN, and a table write per reading."""
    import faust
    import uvloop
    from river.drift import ADWIN

    asyncio.set_event_loop(loop := uvloop.new_event_loop())
    app = faust.App(
        GROUP,
        broker=f"kafka://{BROKER}",
        store="rocksdb://",
        datadir=FOLDER,
        web_enabled=False,
        topic_partitions=8,
        loop=loop,
    )
    table = app.Table("adwin", key_type=bytes, value_type=bytes)
    alerts = app.topic(f"{GROUP}-alerts", value_serializer="raw")
    live = {}

    @app.agent(app.topic(TOPIC, key_serializer="raw", value_serializer="raw"))
    async def detect(stream):
        async for key, value in stream.items():
            adwin = live.get(key) or live.setdefault(
                key, pickle.loads(table[key]) if key in table else ADWIN()
            )
            adwin.update(orjson.loads(value)["values"]["flow"])
            table[key] = pickle.dumps(adwin)
            if adwin.drift_detected:
                await alerts.send(key=key, value=value)
            count()

    loop.run_until_complete(app.start())
    loop.run_forever()


{"bare": bare, "quix": quix, "faust": faust}[NAME]()
