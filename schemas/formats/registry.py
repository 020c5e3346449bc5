"""A client for a schema registry with Confluent's API. It only reads."""

import base64
import http.client
import ssl
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote
from uuid import UUID

import orjson

from driftwire.schemas.errors import UsageError
from driftwire.schemas.formats.record import Rejected, Unavailable
from driftwire.schemas.source import Registry

SchemaId = int | UUID

TIMEOUT = 10.0

_NOT_REGISTERED = (40401, 40402, 40403)  # subject, version, schema
_LONGEST_ANSWER = 16 << 20


class RegistryClient:
    """Raises `Rejected` only when the registry itself says that it has no such schema."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._name = f"the schema registry at {registry.url}"
        try:
            registry.secret()
            self._tls = ssl.create_default_context(cafile=registry.ca_file) if registry.ca_file else None
        except ValueError as error:
            raise UsageError(f"{self._name}: {error}") from None
        except OSError as error:
            raise UsageError(f"cannot read ca_file {registry.ca_file}: {error.strerror}") from None

    def schemas(self, schema_id: SchemaId, options: str = "") -> list[dict[str, Any]]:
        """The schema with this id, after all those that it refers to. Each of these has its `name`."""
        found: list[dict[str, Any]] = []
        seen: set[tuple[str, str]] = set()

        def visit(answer: dict[str, Any], name: str) -> None:
            for other in answer.get("references") or ():
                path = f"/subjects/{quote(other['subject'], safe='')}/versions/{int(other['version'])}"
                if (reference := (path, str(other.get("name")))) not in seen:
                    seen.add(reference)
                    visit(self._version(path, options, schema_id), reference[1])
            found.append(answer | {"name": name})

        try:
            kind = "ids" if isinstance(schema_id, int) else "guids"
            visit(self._get(f"/schemas/{kind}/{schema_id}", options, schema_id), "")
        except (KeyError, TypeError, ValueError, RecursionError):
            raise Rejected(f"the references of schema {schema_id} cannot be followed") from None
        return found

    def _version(self, path: str, options: str, schema_id: SchemaId) -> dict[str, Any]:
        try:
            return self._get(path, options, schema_id)
        except Rejected:  # a version that was soft-deleted still serves the schemas that refer to it
            return self._get(path, f"{options}&deleted=true".lstrip("&"), schema_id)

    def _get(self, path: str, options: str, schema_id: SchemaId) -> dict[str, Any]:
        status, body = self._fetch(f"{path}?{options}" if options else path)
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        if isinstance(answer, dict):
            if status == 200 and isinstance(answer.get("schema"), str):
                return answer
            if status == 404 and answer.get("error_code") in _NOT_REGISTERED:
                raise Rejected(f"schema {schema_id}, or one that it refers to, is not in the registry")
        if status in (401, 403):
            raise Unavailable(f"{self._name} refused the login (HTTP {status}); check username and password")
        raise Unavailable(f"{self._name} answered HTTP {status} with no schema; check it and its URL")

    def _fetch(self, path: str) -> tuple[int, bytes]:
        accept = "application/vnd.schemaregistry.v1+json, application/json"
        try:
            request = urllib.request.Request(self._registry.url + path, headers={"Accept": accept})
            if self._registry.username is not None:
                # The password is read each time, so that a mended file is picked up without a restart.
                login = f"{self._registry.username}:{self._registry.secret() or ''}"
                token = base64.b64encode(login.encode(errors="surrogateescape")).decode()
                request.add_unredirected_header("Authorization", f"Basic {token}")
            try:
                response = urllib.request.urlopen(request, timeout=TIMEOUT, context=self._tls)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                return response.status, response.read(_LONGEST_ANSWER)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise Unavailable(f"cannot reach {self._name}: {getattr(error, 'reason', error)}") from None
