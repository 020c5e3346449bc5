"""Puts a question to the workers of the group, and says which of them did not answer.

What answers at a worker's URL need not be that worker: loopback means another machine on each host. So an
answer counts only for the partitions that it says it holds, and only if it comes from this app.
"""

import asyncio
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import aiohttp
from pydantic import ValidationError
from yarl import URL

from driftwire.pipeline.trust import is_loopback
from driftwire.pipeline.web.access import VARIABLE, Access
from driftwire.pipeline.web.share import Answer, Share

ROUTE = "/api/worker"
ANSWER_TIMEOUT_SECONDS = 3
MOST_BYTES = 16 << 20  # of an answer; the widest stream takes a third of this

_ADDRESS = re.compile(r"http://(\[[0-9A-Fa-f:]+\]|[\w.-]+):\d{1,5}", re.ASCII)
_ELSEWHERE = "a worker on another host needs --http with an address that this one can reach"


class Absent(NamedTuple):
    url: str
    why: str


class Gathered(NamedTuple):
    answers: list[Answer]
    problems: list[str]


class Peers:
    """`members` gives each worker's URL with its internal partitions."""

    def __init__(self, share: Share, access: Access, members: Callable[[], Mapping[str, list[int]]]) -> None:
        self._share, self._access, self._members = share, access, members
        self._session = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False)

    async def close(self) -> None:
        await self._session.close()

    async def ask(self, question: Mapping[str, str], partitions: Iterable[int], everyone: bool) -> Gathered:
        """Ask the owners of these partitions. `everyone` adds the workers that own none."""
        wanted, members = set(partitions), self._members()
        urls = {url for url, own in members.items() if everyone or wanted.intersection(own)}
        if everyone or wanted.intersection(self._share.status().partitions):
            urls.add(self._access.url)
        replies = await asyncio.gather(*(self._ask(url, question) for url in sorted(urls)))
        answers = list({reply.worker.id: reply for reply in replies if isinstance(reply, Answer)}.values())
        absent = [reply for reply in replies if isinstance(reply, Absent)]
        problems = [f"The worker at {url} {why}." for url, why in absent]
        explained = {number for url, _ in absent for number in members.get(url, ())}
        if missing := wanted.difference(explained, *(answer.worker.partitions for answer in answers)):
            numbers = ", ".join(map(str, sorted(missing)))
            # Workers that claim one URL are one entry among the members, which leaves partitions unclaimed.
            if members and not any(answer.worker.problem for answer in answers) and self._access.loopback:
                why = f"it may be taking them over; {_ELSEWHERE}"
            else:
                why = "the workers are joining the group or recovering their state"
            problems.append(f"No worker answered for internal partitions {numbers}: {why}.")
        return Gathered(answers, problems)

    async def _ask(self, url: str, question: Mapping[str, str]) -> Answer | Absent:
        if not _ADDRESS.fullmatch(url):
            return Absent(url, "gave an address that is not http://HOST:PORT")
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_SECONDS):
                if url == self._access.url:
                    return await self._share.answer(question)
                return await self._request(url, question)
        except TimeoutError:
            return Absent(url, f"did not answer within {ANSWER_TIMEOUT_SECONDS} s")
        except (aiohttp.ClientError, OSError, ValueError):
            hint = f"; {_ELSEWHERE}" if is_loopback(urlsplit(url).hostname or "") else ""
            return Absent(url, f"cannot be reached{hint}")

    async def _request(self, url: str, question: Mapping[str, str]) -> Answer | Absent:
        path = f"{ROUTE}?{urlencode(question)}".removesuffix("?")
        headers = {**self._access.credentials(url, path), "Accept-Encoding": "identity"}
        stranger = Absent(url, f"cannot be reached: something else answers there; {_ELSEWHERE}")
        async with self._session.get(
            URL(url + path, encoded=True), headers=headers, allow_redirects=False
        ) as reply:
            if reply.status in (401, 403):
                return Absent(url, f"refused: workers need the same {VARIABLE}, and clocks that agree")
            if reply.status != 200 or (reply.content_length or MOST_BYTES) >= MOST_BYTES:
                return stranger
            body = await reply.read()
        try:
            answer = Answer.model_validate_json(body)
        except ValidationError:
            return stranger
        ours, theirs = self._share.status(), answer.worker
        return answer if theirs.app == ours.app and len({ours.log, theirs.log} - {None}) < 2 else stranger
