"""Tokens for SASL/OAUTHBEARER: from an OAuth server by client credentials, or signed for Amazon MSK."""

import asyncio
import base64
import http.client
import logging
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from functools import partial
from urllib.parse import quote_plus, urlencode

import orjson
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from driftwire.schemas.config import Sasl
from driftwire.schemas.errors import UsageError

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10
RENEW_AT = 0.5  # of a token's life, so that a session that begins with it is never short
RETRY_SECONDS = 2.0
UNSTATED_LIFE_SECONDS = 60.0  # `expires_in` is optional
_LONGEST_ANSWER = 1 << 20

Issuer = Callable[[], tuple[str, float]]  # gives a token, and the seconds for which it is good


class NoToken(errors.KafkaConnectionError):  # type: ignore[misc]
    """Its text holds no secret."""

    def __str__(self) -> str:
        return str(self.args[0])


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token at a time, for all of a process's connections, on whichever thread."""

    def __init__(self, sasl: Sasl) -> None:
        self._issue = _msk_signer(sasl) if sasl.mechanism == "AWS_MSK_IAM" else _oauth_server(sasl)
        self._extensions = sasl.extensions or {}
        self._lock = threading.Lock()
        self._token, self._failure = "", ""
        self._renew_at = self._expires_at = 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _current(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, life = self._issue()
                    self._renew_at, self._expires_at, self._failure = now + RENEW_AT * life, now + life, ""
                except NoToken as error:
                    if self._token and str(error) != self._failure:
                        log.warning("cannot renew the token for Kafka, and will try again: %s", error)
                    self._renew_at, self._failure = time.monotonic() + RETRY_SECONDS, str(error)
            if self._failure and time.monotonic() >= self._expires_at:
                raise NoToken(self._failure)
            return self._token


def _oauth_server(sasl: Sasl) -> Issuer:
    try:
        tls = ssl.create_default_context(cafile=sasl.token_ca_file)
    except OSError as error:
        raise UsageError(f"cannot read kafka.sasl.token_ca_file: {error.strerror}") from None
    return partial(_client_credentials, sasl, tls)


def _client_credentials(sasl: Sasl, tls: ssl.SSLContext) -> tuple[str, float]:
    """RFC 6749, section 4.4. The secret is read each time, so that it can be changed without a restart."""
    name = f"the token endpoint {sasl.token_url}"
    form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
    try:
        request = urllib.request.Request(str(sasl.token_url), urlencode(form).encode())
        login = f"{quote_plus(sasl.username or '')}:{quote_plus(sasl.secret() or '')}"
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS, context=tls) as response:
            body = response.read(_LONGEST_ANSWER)
    except urllib.error.HTTPError as refusal:
        refusal.close()
        advice = "; check username, password and scope" if refusal.code in (400, 401, 403) else ""
        raise NoToken(f"{name} answered HTTP {refusal.code}{advice}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise NoToken(f"cannot reach {name}: {getattr(error, 'reason', type(error).__name__)}") from None
    try:
        answer = orjson.loads(body)
        if re.fullmatch(r"[!-~]+", answer["access_token"]):
            return answer["access_token"], float(answer.get("expires_in") or UNSTATED_LIFE_SECONDS)
    except (ValueError, TypeError, KeyError):
        pass
    raise NoToken(f"{name} answered with no access token; check kafka.sasl.token_url")


def _msk_signer(sasl: Sasl) -> Issuer:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise UsageError(
            "AWS_MSK_IAM needs the extra `msk`: in the checkout, run pip install '.[msk]'"
        ) from None

    def sign() -> tuple[str, float]:
        try:
            token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(sasl.region)
        except Exception as error:  # botocore's, or an AttributeError where there are no credentials
            raise NoToken(f"found no AWS credentials that can sign ({type(error).__name__})") from None
        return token, expiry_ms / 1000 - time.time()

    return sign
