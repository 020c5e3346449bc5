"""The web server, with the routes for probes and for Prometheus."""

import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

from aiohttp import web
from prometheus_client import disable_created_metrics, generate_latest

from agents import metrics
from pipeline.worker import Worker
from schemas.errors import RunError

DEFAULT_PORTS = range(8480, 8580)


@contextmanager
def listen(address: tuple[str, int] | None) -> Iterator[tuple[socket.socket, str]]:
    """A bound socket, and the URL at which other workers can reach it."""
    for host, port in [address] if address else [("127.0.0.1", port) for port in DEFAULT_PORTS]:
        try:
            bound = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            failure = f"cannot listen on {host}:{port}: {error.strerror}; choose another --http"
            continue
        with bound:
            name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
            yield bound, f"http://{name}:{bound.getsockname()[1]}"
        return
    raise RunError(failure)


def _probe(problem: Callable[[], str | None]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(_request: web.Request) -> web.Response:
        found = problem()
        return web.Response(text=f"{found or 'ok'}\n", status=503 if found else 200)

    return answer


async def _metrics(_request: web.Request) -> web.Response:
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest(metrics.REGISTRY), headers=headers)


@asynccontextmanager
async def serving(worker: Worker, bound: socket.socket) -> AsyncIterator[None]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    app = web.Application()
    app.router.add_get("/healthz", _probe(worker.not_healthy))
    app.router.add_get("/readyz", _probe(worker.not_ready))
    app.router.add_get("/metrics", _metrics)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.SockSite(runner, bound).start()
        yield
    finally:
        await runner.cleanup()
