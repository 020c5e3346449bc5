"""Connections that name a TLS or login error, wait out a quota, and end before their SASL session does.

A broker closes a connection at the first request after its session has expired (KIP-368), and aiokafka pays
no heed to that. So a connection reports itself closed in good time, and its client opens another.
"""

import asyncio
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.admin import SaslAuthenticateRequest

from driftwire.agents import notices
from driftwire.agents.kafka import quotas
from driftwire.agents.kafka.causes import REFUSED, cause_of, is_refusal
from driftwire.agents.kafka.protocol.versions import OURS

REFUSAL_LAPSE_SECONDS = 120  # after the last attempt
RETIRE_AT = 0.7  # of a session's lifetime
_LARGE_BYTES = 256 << 10


class _Reader(asyncio.StreamReader):
    """Copies a large response once. asyncio's own copies it four times, which cost a twentieth of the CPU."""

    _parts: list[bytes] | None = None  # of a large response, until its last part comes
    _missing = 0

    def feed_data(self, data: Any) -> None:
        if self._parts is not None and len(data) < self._missing:
            self._parts.append(bytes(data))
            self._missing -= len(data)
        else:
            self._parts = None
            super().feed_data(data)

    async def readexactly(self, n: int) -> bytes:
        if n < _LARGE_BYTES:
            return await super().readexactly(n)
        parts = [await self.read(n)]
        if missing := n - len(parts[0]):
            self._parts, self._missing = parts, missing
            parts.append(await super().readexactly(1))  # this waits for the last part
            parts.append(await super().readexactly(self._missing - 1))
        return b"".join(parts)


class SessionConnection(AIOKafkaConnection):  # type: ignore[misc]
    _retire_at = float("inf")
    _retired = False
    _muted_until = 0.0
    _request_timeout: float

    async def connect(self, quietly: bool = False) -> Any:
        """Every client connects here, so a refusal is in the log of every command, whenever it comes."""
        subject = f"Kafka at {self._address}"
        try:
            streams = await super().connect()
        except Exception as error:
            if not quietly and self._security_protocol != "PLAINTEXT" and is_refusal(error):
                cause = cause_of(error, self._sasl_mechanism, self._sasl_plain_username)
                notices.post("broker", subject, cause, REFUSED, REFUSAL_LAPSE_SECONDS)
            raise
        notices.clear("broker", subject, REFUSED)
        if self._reader:
            self._reader.__class__ = _Reader
        return streams

    def send(self, request: Any, expect_response: bool = True) -> Any:
        usual = self._request_timeout
        self._request_timeout += max(self._muted_until - time.monotonic(), 0)
        try:
            answer = super().send(request, expect_response)
        finally:
            self._request_timeout = usual
        if isinstance(request, SaslAuthenticateRequest):
            return self._authenticated(answer)
        return self._heeded(answer, is_fetch=OURS["Fetch"][0] == request.API_KEY)

    def connected(self) -> bool:
        if not self._retired and time.monotonic() >= self._retire_at and not self._loop.is_closed():
            self._retired = True
            self._loop.call_soon(self._close_when_idle)
        return not self._retired and bool(super().connected())

    @property
    def _address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    async def _heeded(self, answer: Awaitable[Any], is_fetch: bool) -> Any:
        response = await answer
        if seconds := (getattr(response, "throttle_time_ms", 0) or 0) / 1000:
            self._muted_until = time.monotonic() + seconds
            quotas.throttled(self._address, seconds, holds_up=not is_fetch)
        return response

    async def _authenticated(self, answer: Awaitable[Any]) -> Any:
        asked_at = time.monotonic()
        response = await answer
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:
            # How a token is refused (RFC 7628, section 3.2.2). aiokafka takes it for success.
            raise errors.SaslAuthenticationFailed
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self._retire_at = asked_at + RETIRE_AT * lifetime_ms / 1000
        return response

    def _close_when_idle(self) -> None:
        if any(not answer.done() for _, _, answer in self._requests):
            self._loop.call_later(1, self._close_when_idle)
        else:
            self.close()
