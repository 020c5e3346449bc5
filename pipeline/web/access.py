"""Who may see the dashboard.

    token set   bound to     let in
    no          loopback     requests that name a loopback host, which a page under a rebound DNS name cannot
    no          elsewhere    nobody
    yes         anywhere     whoever shows the token; and on the workers' own route, a signature made with it

Any member of the consumer group can claim any URL, so a worker never sends the token to another. It sends a
signature that holds for one addressee, one question and a few minutes.
"""

import base64
import hashlib
import hmac
import re
import time
from dataclasses import dataclass, field

from aiohttp import web

from driftwire.pipeline import trust

VARIABLE = "DRIFTWIRE_HTTP_TOKEN"
SHORTEST = 16  # a stranger who is sent a signature can guess at the token offline
SIGNATURE_SECONDS = 300  # also the most by which workers' clocks may differ

_HOW = f"Start the workers with one secret in {VARIABLE}, or in a file that {VARIABLE}_FILE names."


def read_token() -> str | None:
    return trust.token(VARIABLE, SHORTEST)


@dataclass(frozen=True)
class Access:
    url: str  # this worker's, as the others know it
    loopback: bool
    token: str | None = field(repr=False)

    @property
    def closed(self) -> str | None:
        """Why nobody can see the dashboard, if that is so."""
        if self.loopback or self.token:
            return None
        return f"The dashboard is off: this worker listens beyond loopback and has no token. {_HOW}"

    def admit(self, request: web.Request, from_worker: bool = False) -> None:
        """Raise the answer for a request that may not come in."""
        if self.closed:
            raise web.HTTPForbidden(text=f"{self.closed}\n")
        if not self.token:
            host = re.sub(r":\d*$", "", request.headers.get("Host", ""))
            if not trust.is_loopback(host.removeprefix("[").removesuffix("]")):
                raise web.HTTPForbidden(
                    text=f"Without a token, the dashboard answers only as localhost or 127.0.0.1. {_HOW}\n"
                )
            return
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        if not (self._signed(shown, request.raw_path) if from_worker else self._has_token(scheme, shown)):
            raise web.HTTPUnauthorized(
                text=f"Give {VARIABLE} as the password, with any user name, or as a bearer token.\n",
                headers={"WWW-Authenticate": 'Basic realm="driftwire"'},
            )

    def credentials(self, addressee: str, path: str) -> dict[str, str]:
        """The headers with which to ask another worker for `path`, which includes the query."""
        if not self.token:
            return {}
        return {"Authorization": f"Worker {self._signature(addressee, path, int(time.time()))}"}

    def _has_token(self, scheme: str, shown: str) -> bool:
        if scheme.lower() == "basic":
            try:
                shown = base64.b64decode(shown).partition(b":")[2].decode()
            except ValueError:
                return False
        return scheme.lower() in ("basic", "bearer") and _same(shown.strip(), self.token or "")

    def _signed(self, shown: str, path: str) -> bool:
        when = re.match(r"[0-9]{1,12}(?=\.)", shown)
        if not when or abs(time.time() - int(when[0])) > SIGNATURE_SECONDS:
            return False
        return _same(shown, self._signature(self.url, path, int(when[0])))

    def _signature(self, addressee: str, path: str, when: int) -> str:
        message = _bytes(f"{when}\n{addressee}\n{path}")
        return f"{when}.{hmac.digest(_bytes(self.token or ''), message, 'sha256').hex()}"


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")


def _same(shown: str, wanted: str) -> bool:
    """In a time that tells neither the content nor the length of `wanted`."""
    return hmac.compare_digest(*(hashlib.sha256(_bytes(text)).digest() for text in (shown, wanted)))
