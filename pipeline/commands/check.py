"""`driftwire check`."""

import dataclasses
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.console import terminal

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("check")
@configured(kafka=True)
def command(config: "Config") -> None:
    """Validate the config, and print it with its defaults filled in. Needs no broker."""
    import yaml

    from driftwire.agents.detect.profiles import named_detectors_note, settings_of
    from driftwire.agents.kafka.connection import Connection
    from driftwire.agents.routing import may_overlap
    from driftwire.schemas.formats import decoder
    from driftwire.schemas.model import SPELLED
    from driftwire.schemas.tags import split_pattern

    Connection(config.kafka)  # reads the certificates and secrets
    for source in config.sources:
        decoder(source)
    used = {*(s.profile for s in config.sources), *(asset.profile for asset in config.assets.values())}
    for name in [name for name in config.profiles if name not in used]:
        if name != "default" or config.profiles[name].model_fields_set:
            terminal.note(
                f"warning: no source uses the profile {name}; to apply it, give one `profile: {name}`"
            )
    shown = config.model_dump(mode="json", by_alias=True, exclude_none=True, context=SPELLED)
    for name, asset in config.assets.items():
        shown["assets"][name]["key"] = asset.key_pattern
        for pattern in asset.from_:
            topics = "*".join(split_pattern(pattern.topic)[1])
            if not any(may_overlap(topics, glob) for source in config.sources for glob in source.topics):
                terminal.note(
                    f"warning: no source reads {pattern.topic} for the asset {name}; add {topics} to one"
                )
    if not config.assets:
        del shown["assets"]
    shown["outputs"] = config.output_topics
    for name, profile in config.profiles.items():
        settings = settings_of(name, profile)
        methods = [{"type": method.type, **vars(method)} for method in settings.methods(width=2)]
        if note := named_detectors_note(name, profile):
            terminal.say(f"# T{note[1:]}.")
            shown["profiles"][name]["detectors"] = methods
        else:  # as a comment, because to list the default set is not the same as to list none
            terminal.say(
                f"# The profile {name} has the default detectors: {', '.join(m['type'] for m in methods)}."
            )
        if settings.classifier:
            shown["profiles"][name]["classifier"] = dataclasses.asdict(settings.classifier)
    internal = f"{config.log_topic}, {config.changelog_topic} and {config.mutes_topic}"
    terminal.say(f"# Valid. The internal topics are {internal}.")
    for line in yaml.safe_dump(
        shown, sort_keys=False, default_flow_style=False, allow_unicode=True
    ).splitlines():
        terminal.say(line)
