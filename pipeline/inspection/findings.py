"""Works out how a topic's records or a file should be read, and reads the sample that way."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

from driftwire.pipeline.files import FileOptions, open_file
from driftwire.pipeline.files.notes import listed
from driftwire.schemas.aliases import NO_NAME, Aliases
from driftwire.schemas.errors import RunError, UsageError
from driftwire.schemas.formats import Record, Unavailable, confluent, decoder, loader, resembled
from driftwire.schemas.formats.mapping import KEY_NAMES
from driftwire.schemas.formats.record import Rejected
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import FORMATS, Registry, Source
from driftwire.schemas.survey.decoded import line_precision
from driftwire.schemas.survey.doubts import Doubter, as_yaml, documents_of
from driftwire.schemas.survey.proposal import best_layout, propose

MOST_READINGS = 100_000
_FRAMED = [name for name, format in FORMATS.items() if "registry" in format.settings]


@dataclass
class Findings:
    settings: dict[str, Any]  # of the source, for reading
    readings: list[Reading]
    notes: list[str] = field(default_factory=list)
    keys: list[set[str]] = field(default_factory=list)  # of each record

    def is_spread(self, partitions: list[int]) -> bool:
        """Whether a stream has records in several partitions, between which Kafka keeps no order."""
        places = {(key, at) for keys, at in zip(self.keys, partitions, strict=False) for key in keys}
        return len(places) > len({key for key, _ in places})


def _source(settings: dict[str, Any], registry: Registry | None) -> Source:
    is_framed = settings.get("format") in _FRAMED
    return Source(topics=("sample",), registry=registry if is_framed else None, **settings)


def _share_read(source: Source, records: list[Record]) -> float:
    """Of documents it is only asked that they load, since their paths are not yet known."""
    if load := loader(source.model_copy(update={"key": ()})):
        return len(documents_of(load, records)) / len(records)
    decode = decoder(source)
    return sum(bool(found) or not why for found, why in map(decode, records)) / len(records)


def _format(records: list[Record], registry: Registry | None) -> str:
    some = records[:: len(records) // 50 + 1]
    likely = [name for name, _ in Counter(resembled(record.value) for record in some).most_common() if name]
    is_framed = bool({*likely[:1]} & {*_FRAMED}) or confluent.VALUE_SCHEMA in some[0].headers
    for name in dict.fromkeys([*reversed(_FRAMED)] if is_framed else [*likely, "json", "otlp", "sparkplug"]):
        if FORMATS[name].needs_registry and registry is None:
            raise UsageError(
                "the records are in Confluent's framing; give their schema registry with --registry"
            )
        if _share_read(_source({"format": name}, registry), some) >= 0.5:
            return name
    return likely[0] if likely else "json"


def _read(settings: dict[str, Any], records: list[Record], registry: Registry | None) -> Findings:
    source = _source(settings, registry)
    findings, decode, reasons = Findings(settings, []), decoder(source), []
    for record in records:
        found, reason = decode(record)
        findings.readings += found
        findings.keys.append({reading.key for reading in found})
        reasons += [reason] if reason else []
        if len(findings.readings) >= MOST_READINGS:
            break
    if source.format == "sparkplug":
        aliases = Aliases()
        findings.readings = [one for _, one in aliases.resolve(Readings.of("sample", findings.readings), 0)]
        if nameless := [reading for _, reading in aliases.give_up(2**62)]:
            findings.readings += nameless
            findings.notes.append(f"doubt: in the sample, {NO_NAME} if a worker says so too")
    if reasons:
        findings.notes.append(f"doubt: {len(reasons):,} records would be dead letters, as in: {reasons[-1]}")
    findings.notes += [f"doubt: {doubt}" for doubt in Doubter(source)(records).values()]
    return findings


def _survey(records: list[Record], registry: Registry | None, format: str | None = None) -> Findings:
    format = format or _format(records, registry)
    settings: dict[str, Any] = {} if format == "json" else {"format": format}
    notes = []
    if load := loader(_source(settings, registry).model_copy(update={"key": ()})):
        with suppress(Rejected):
            proposal = propose(best_layout(documents_of(load, records), stamped=True))
            settings |= proposal.settings
            notes += [f"left out: {listed(proposal.unused(), 30)}"] if proposal.left_out else []
            notes += [f"doubt: {doubt}" for doubt in proposal.doubts]
    elif format == "influx":
        settings |= line_precision(records)
    elif format == "senml" and "$key" in Doubter(_source(settings, None))(records).get("key", ""):
        settings["key"] = "$key"
    elif format == "otlp" and "scope: true" in Doubter(_source(settings, None))(records).get("key", ""):
        settings["scope"] = True
    findings = _read(settings, records, registry)
    chosen = [as_yaml({name: value}) for name, value in ({"format": format} | settings).items()]
    findings.notes[:0] = chosen + notes
    return findings


def of_topic(records: list[Record], configured: Source | None, registry: Registry | None) -> Findings:
    """Paths that the user wrote stay, unless there is a doubt about them."""
    try:
        notes = []
        if configured and (given := configured.reading_settings()).keys() - {"format"}:
            kept = _read(given, records, registry)
            if kept.readings and not kept.notes:
                return replace(kept, notes=[f"the config's source stays: {as_yaml(given)}"])
            notes = [f"under the config's present source, {note}" for note in kept.notes]
        is_plugin = configured and configured.format not in FORMATS
        findings = _survey(records, registry, configured.format if configured and is_plugin else None)
    except Unavailable as error:
        raise RunError(str(error)) from None
    findings.notes[:0] = notes
    return findings


def of_file(path: str, topic: str, options: FileOptions) -> Findings:
    with open_file(path, topic, options) as reader:
        rows = chain.from_iterable(batch.rows() for batch in reader)
        readings = [reading for _, reading in islice(rows, MOST_READINGS)]
        notes = [*reader.choices, *(f"skipped {n:,}: {reason}" for reason, n in reader.skipped.items())]
    if reader.source is None:
        notes.append(
            f"the config is for `driftwire send --topic {topic}`, which writes a table's rows as JSON"
        )
        if (key := reader.key_columns) and key[0] not in KEY_NAMES:
            needed = as_yaml({"key": key[0] if len(key) == 1 else key})
            notes.append(f"if a producer of your own writes these columns, add to the source: {{{needed}}}")
    return Findings(reader.source.reading_settings() if reader.source else {}, readings, notes)
