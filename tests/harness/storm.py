"""300 sensors. 200 shift a little together, a gateway of 50 goes silent, and one pump dies."""

import numpy as np

from driftwire.schemas.readings import Reading
from tests.harness.telemetry import START

SHIFTING = [f"north/hall/t{n:03}" for n in range(200)]
PUMP, *HEALTHY = (f"south/yard/pump{n:02}" for n in range(50))
GATEWAY = [f"east/gw7/m{n:02}" for n in range(50)]
BEGINS, ENDS, LENGTH = 600, 760, 920  # readings, a second apart


def configured(app, silent_after):
    """Gives the topics of the plant and of the gateway."""
    topics = app.create("plant", partitions=2), app.create("gateway")
    sources = [
        {"topics": [topic], "tags": "{site}/{area}/{unit}", "profile": profile}
        for topic, profile in zip(topics, ("default", "remote"), strict=True)
    ]
    app.configure(sources=sources, profiles={"default": {}, "remote": {"silent_after": silent_after}})
    return topics


def readings(topics, first, end, seed=1):
    """(topic, reading) pairs with these indices. They go on for ever, and do not depend on the split."""
    keys, found = [*SHIFTING, PUMP, *HEALTHY, *GATEWAY], []
    for index in range(first, end):
        is_storm = BEGINS <= index < ENDS
        noise = np.random.default_rng([seed, index]).standard_normal(len(keys)).tolist()
        for number, (key, z) in enumerate(zip(keys, noise, strict=True)):
            if number < len(SHIFTING):
                values = {"temp": 21 + 0.3 * z + is_storm}
            else:
                values = {"flow": 0 if is_storm and key == PUMP else 80 + z}
            is_remote = number >= len(keys) - len(GATEWAY)
            if not (is_storm and is_remote):
                rounded = {name: round(value, 3) for name, value in values.items()}
                found.append((topics[is_remote], Reading(key, (START + index) * 10**9, rounded)))
    return found
