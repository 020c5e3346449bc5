"""The JSON Schemas and the AsyncAPI document. Run as a module, it rewrites docs/schemas."""

import json
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter

from driftwire.schemas import limits
from driftwire.schemas.config import Config
from driftwire.schemas.events import OUTPUT_OF, Event
from driftwire.schemas.formats.mapping import KEY_NAMES, LABEL_NAMES, TIME_NAMES

Schema = dict[str, Any]

FOLDER = Path("docs/schemas")
DIALECT = "http://json-schema.org/draft-07/schema#"  # the one that AsyncAPI 3 builds on
VERSION = "1.0.0"  # of the wire format, not of a release

_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
_TIMES = ("time", "change_time", "from_time", "first_time", "last_time", "since", "noticed")


def _generated(model: Any, home: str, adjust: Callable[[str, Schema], Schema]) -> Schema:
    """Pydantic's schema, with references into `home` and each definition passed through `adjust`."""
    schema = _tidied(TypeAdapter(model).json_schema(ref_template=f"{home}/{{model}}"))
    schema["definitions"] = {name: adjust(name, part) for name, part in schema.pop("$defs").items()}
    return typing.cast(Schema, schema)


def _tidied(node: Any) -> Any:
    """Drop the titles that only repeat a name, and spell all bounds as JSON Schema does."""
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if not isinstance(node, dict):
        return node
    dropped = {*_BOUNDS, "title"} if isinstance(node.get("title"), str) else _BOUNDS
    kept = {name: _tidied(value) for name, value in node.items() if name not in dropped}
    return kept | {spelled: node[name] for name, spelled in _BOUNDS.items() if name in node}


def _open(_name: str, definition: Schema) -> Schema:
    """Later releases may add actions, as they may add types, kinds and members."""
    for name, member in definition["properties"].items():
        if name == "action":
            member["examples"] = member.pop("enum")
        elif name in _TIMES:
            member["format"] = "date-time"
    return definition


def event_schema(home: str = "#/definitions") -> Schema:
    """Every event has the common members. One of a known type has that type's too."""
    definitions = _generated(Event, home, _open)["definitions"]
    shapes = {model.__name__: definitions[model.__name__] for model in typing.get_args(Event)}
    first = next(iter(shapes.values()))["properties"]
    common = {name: first[name] for name in first if all(name in s["required"] for s in shapes.values())}
    return {
        "title": "driftwire event",
        "description": "Ignore the types, kinds and members that you do not know.",
        "type": "object",
        "required": list(common),
        "properties": common
        | {"type": {"type": "string", "examples": list(OUTPUT_OF)}, "index": {"type": ["integer", "null"]}},
        "allOf": [
            {"if": {"properties": {"type": shape["properties"]["type"]}}, "then": {"$ref": f"{home}/{name}"}}
            for name, shape in shapes.items()
        ],
        "definitions": definitions,
    }


def reading_schema(home: str = "#/definitions") -> Schema:
    """What `format: json` reads under the default names."""
    roles = {
        KEY_NAMES: f"The sensor's name, in {limits.KEY_BYTES} bytes at most. Default: the record's key.",
        TIME_NAMES: "RFC 3339 (UTC if it has no zone) or an epoch number. Default: the record's timestamp.",
        LABEL_NAMES: "The reading's class, for the classifier.",
    }
    members: Schema = {}
    for (name, *aliases), meaning in roles.items():
        types = ["string", "number", "null"] + ([] if name in TIME_NAMES else ["boolean"])
        members[name] = {"type": types, "description": meaning}
        members |= {alias: {"type": types, "description": f"As `{name}`."} for alias in aliases}
    members["values"] = {
        "description": "An object of fields. Without one, the reading's other members are its fields."
    }
    one = {"$ref": f"{home}/Reading"}
    return {
        "title": "driftwire readings",
        "description": f"A record of `format: json`, in {limits.RECORD_BYTES} bytes at most.",
        "anyOf": [one, {"type": "array", "minItems": 1, "items": one}],
        "examples": [
            {"key": "pump-7", "time": "2026-03-01T10:00:00Z", "values": {"temp": 71.2, "flow": 3.1}},
            [{"key": 7, "ts": 1772359200, "temp": 71.2}, 1.5],
        ],
        "definitions": {
            "Reading": {
                "description": "It needs one field at least: a number, a boolean, or either in a string. "
                "Other members are ignored. A bare number is the field `value`.",
                "type": ["object", "number", "boolean", "string"],
                "minProperties": 1,
                "properties": members,
            }
        },
    }


def _lenient(name: str, section: Schema) -> Schema:
    """What the config's validators take beside the declared types."""
    section["type"] = ["object", "null"] if "required" not in section else "object"
    if name in ("Registry", "Quality"):
        section["type"] = ["object", "string"]  # the URL or the path alone
    for key, member in section["properties"].items():
        if key == "profiles":
            member["type"] = ["object", "null"]
        elif member.get("type") == "integer":  # YAML reads 1e6 as text
            member.update(type=["integer", "string"], pattern=r"^[0-9.]+([eE]\+?[0-9]{1,2})?$")
    return section


def config_schema() -> Schema:
    schema = _lenient("Config", _generated(Config, "#/definitions", _lenient))
    return {
        "title": "topics.yaml",
        **schema,
        "description": "`driftwire check` also checks what this cannot.",
    }


def _headers() -> Schema:
    meanings = {
        "ce_specversion": "1.0",
        "ce_id": "The event's id.",
        "ce_source": "/driftwire/APP/TOPIC",
        "ce_type": "driftwire.TYPE",
        "ce_time": "The event's time.",
        "ce_subject": "The stream's key, unless empty, with % and control characters percent-encoded.",
        "content-type": "application/json",
    }
    return {
        "description": "CloudEvents 1.0, in the binary mode of its Kafka binding.",
        "type": "object",
        "required": [name for name in meanings if name != "ce_subject"],
        "properties": {name: {"type": "string", "description": text} for name, text in meanings.items()},
    }


def asyncapi() -> Schema:
    """The app as its consumers see it, under the default topic names."""
    home, config = "#/components/schemas", Config()
    event, readings = event_schema(home), reading_schema(home)
    schemas = {**event.pop("definitions"), **readings.pop("definitions")}
    messages: Schema = {"readings": {"payload": {"$ref": f"{home}/Readings"}}}
    channels: Schema = {
        "readings": {
            "address": "sensors.{name}",
            "description": "Any topic that `sources` in topics.yaml names.",
            "parameters": {"name": {"description": "The rest of the topic's name."}},
            "messages": {"readings": {"$ref": "#/components/messages/readings"}},
        }
    }
    for kind, output in OUTPUT_OF.items():
        key = "The stream's topic and key, joined by a slash." if kind == "alert" else "The stream's key."
        messages[kind] = {
            "headers": {"$ref": f"{home}/Headers"},
            "payload": {"allOf": [{"$ref": f"{home}/Event"}, {"properties": {"type": {"const": kind}}}]},
            "bindings": {"kafka": {"key": {"type": "string", "description": key}}},
        }
        channel = channels.setdefault(output, {"address": config.all_outputs[output], "messages": {}})
        channel["messages"][kind] = {"$ref": f"#/components/messages/{kind}"}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "driftwire",
            "version": VERSION,
            "description": "Says when a sensor's behaviour has changed. Read its events with "
            "isolation.level=read_committed, and ignore the types, kinds and members that you do not know.",
        },
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": config.kafka.brokers[0], "protocol": "kafka"}},
        "channels": channels,
        "operations": {
            name: {
                "action": "receive" if name == "readings" else "send",
                "channel": {"$ref": f"#/channels/{name}"},
            }
            for name in channels
        },
        "components": {
            "messages": messages,
            "schemas": {"Event": event, "Readings": readings, "Headers": _headers(), **schemas},
        },
    }


def documents() -> dict[str, str]:
    """The text of each file in docs/schemas."""
    schemas = {"event": event_schema(), "reading": reading_schema(), "topics": config_schema()}
    texts = {
        f"{name}.schema.json": json.dumps({"$schema": DIALECT, **schema}, indent=2) + "\n"
        for name, schema in schemas.items()
    }
    unshared = json.loads(json.dumps(asyncapi()))  # or YAML would write anchors
    return texts | {"asyncapi.yaml": yaml.safe_dump(unshared, sort_keys=False, width=110)}


if __name__ == "__main__":
    for file_name, text in documents().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
