"""One worker's answers about its own share of the fleet."""

import asyncio
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from driftwire.agents import metrics, notices
from driftwire.agents.worker import Worker
from driftwire.pipeline.web import search, views

T = TypeVar("T")

MOST_NOTICES = 8  # of a worker, on the page


class WorkerStatus(BaseModel):
    """Who answers, and how it is doing."""

    id: str  # of this run of the process
    url: str
    app: str
    log: str | None  # the internal topic's id, which tells apart apps of one name on different clusters
    partitions: list[int]  # those whose state it holds now
    problem: str | None
    streams: int
    readings: int  # processed since it started
    clock: float  # its own, in seconds; a rate is the difference of two answers
    ingest_lag: int
    detect_lag: int


class Answer(BaseModel):
    worker: WorkerStatus
    notices: list[str] = []
    matches: search.Matches | None = None
    stream: views.Detail | None = None


class Share:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._id = worker, uuid.uuid4().hex
        self._turn = asyncio.Lock()  # detection never waits behind more than one question

    async def answer(self, question: Mapping[str, str]) -> Answer:
        """With `q`, the streams that pass the filters; with `topic` and `key`, that stream."""
        answer = Answer(worker=self.status())
        if "q" in question:
            wanted = search.Search(*(question.get(name, "") for name in search.FILTERS))
            answer.matches, answer.notices = await self._read(search.find, wanted), _notices()
        if "topic" in question:
            answer.stream = await self._read(views.detail, question["topic"], question.get("key", ""))
        return answer

    def status(self) -> WorkerStatus:
        worker, agent = self._worker, self._worker.detect_agent
        (counted,) = metrics.COUNTS["readings"].collect()
        return WorkerStatus(
            id=self._id,
            url=worker.url,
            app=worker.config.app,
            log=next((task.manifest.log for task in agent.tasks), None),
            partitions=sorted(number for number, owner in agent.owners.items() if owner.task),
            problem=worker.not_ready(),
            streams=sum(len(task.detect.watch.streams) for task in agent.tasks),
            readings=int(counted.samples[0].value),
            clock=time.monotonic(),
            ingest_lag=worker.ingest_agent.lag(),
            detect_lag=agent.lag(),
        )

    async def _read(self, view: Callable[..., T], *arguments: Any) -> T:
        """A task may end meanwhile. Its state stays readable while we refer to it, and is at worst stale."""
        agent = self._worker.detect_agent
        watches = [task.detect.watch for task in agent.tasks]
        async with self._turn:
            return await agent.context.compute(view, watches, *arguments)


def _notices() -> list[str]:
    texts = [f"{notice.topic}: {notice.text}" for notice in notices.current()]
    more = len(texts) - MOST_NOTICES
    return texts[:MOST_NOTICES] + [f"A worker's log has {more:,} more such notices."] * (more > 0)
