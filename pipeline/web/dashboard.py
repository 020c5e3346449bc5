"""The dashboard's page, and the routes from which it is filled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

import orjson
from aiohttp import web
from pydantic import BaseModel

from driftwire.agents.routing import Router
from driftwire.agents.worker import Worker
from driftwire.pipeline.web import page, peers, search
from driftwire.pipeline.web.access import Access
from driftwire.pipeline.web.open_alerts import OpenAlerts
from driftwire.pipeline.web.recent import Recent
from driftwire.pipeline.web.recent_scores import RecentScores
from driftwire.pipeline.web.share import Share

log = logging.getLogger(__name__)

Handler = Callable[[web.Request], Awaitable[web.Response]]

LONGEST_QUERY = 1400  # characters; a topic and a key in full


class Dashboard:
    def __init__(self, worker: Worker, access: Access) -> None:
        self._config, self._access = worker.config, access
        self._page = page.build("driftwire.pipeline.web", "dashboard", connects=True)
        self._share = Share(worker)
        self._peers = peers.Peers(self._share, access, worker.app.assignor.peers)
        reading = worker.config, worker.detect_agent.context.connection, worker.app.assignor.peers
        self._recent, self._alerts = Recent(*reading), OpenAlerts(*reading)
        self._scores = RecentScores(*reading)

    def routes(self) -> list[web.RouteDef]:
        handlers = {"/": self._index, "/api/fleet": self._fleet, "/api/stream": self._stream}
        return [
            *(web.get(path, self._guarded(handler)) for path, handler in handlers.items()),
            web.get(peers.ROUTE, self._guarded(self._worker, from_worker=True)),
        ]

    async def close(self) -> None:
        await self._recent.close()
        await self._scores.close()
        await self._alerts.close()
        await self._peers.close()

    def _guarded(self, handler: Handler, from_worker: bool = False) -> Handler:
        headers = {
            "Content-Security-Policy": f"{self._page.policy}; frame-ancestors 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }

        async def guarded(request: web.Request) -> web.Response:
            self._access.admit(request, from_worker)
            if any(len(value) > LONGEST_QUERY for value in request.query.values()):
                raise web.HTTPBadRequest(text=f"A parameter may have {LONGEST_QUERY} characters at most.\n")
            try:
                response = await handler(request)
            except web.HTTPException:
                raise
            except Exception:
                log.exception("the dashboard failed to answer %s", request.path)
                raise
            response.headers.update(headers)
            return response

        return guarded

    async def _index(self, _request: web.Request) -> web.Response:
        return web.Response(body=self._page.head + self._page.tail, content_type="text/html", charset="utf-8")

    async def _fleet(self, request: web.Request) -> web.Response:
        """What is wrong now, the workers, the streams that pass the filters, and episodes that match `q`."""
        question = {name: request.query.get(name, "") for name in search.FILTERS}
        wanted = search.Search(**question)
        now, episodes, (answers, problems) = await asyncio.gather(
            self._alerts.overview(),
            self._recent.newest(wanted.matches),
            self._peers.ask(question, range(self._config.kafka.partitions), everyone=True),
        )
        return _json(
            app=self._config.app,
            now=now,
            notices=list(dict.fromkeys(notice for answer in answers for notice in answer.notices)),
            workers=[answer.worker for answer in answers],
            matches=search.merge([answer.matches for answer in answers if answer.matches], wanted),
            episodes=episodes,
            problems=problems + self._alerts.problems + self._recent.problems,
        )

    async def _stream(self, request: web.Request) -> web.Response:
        """One stream with its episodes. It is null where no worker that answered holds it."""
        if "topic" not in request.query:
            raise web.HTTPBadRequest(text="Name the stream with `topic` and `key`.\n")
        topic, key = request.query["topic"], request.query.get("key", "")
        episodes = await self._recent.newest(lambda *stream: stream == (topic, key))
        partition = Router.of(self._config.rules).partition(topic, key, self._config.kafka.partitions)
        answers, problems = await self._peers.ask({"topic": topic, "key": key}, [partition], everyone=False)
        stream = next((answer.stream for answer in answers if answer.stream), None)
        profile = self._config.profiles.get(stream.profile) if stream else None
        scores = await self._scores.of(topic, key) if profile and profile.scores else []
        return _json(stream=stream, episodes=episodes, scores=scores, problems=problems)

    async def _worker(self, request: web.Request) -> web.Response:
        answer = await self._share.answer(request.query)
        return web.Response(text=answer.model_dump_json(), content_type="application/json")


def _json(**members: Any) -> web.Response:
    return web.Response(body=orjson.dumps(members, BaseModel.model_dump), content_type="application/json")
