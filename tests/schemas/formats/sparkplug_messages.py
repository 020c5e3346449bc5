"""Random Sparkplug records, with all that a payload may hold, and now and then damaged."""

import gzip
import math

from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

MS = 1_772_359_200_000
KEYS = [
    *(b"spBv1.0/plant/%s/edge/p%d" % (b"DDATA", n % 3) for n in range(12)),
    *(b"spBv1.0/plant/%s/edge" % kind for kind in (b"NBIRTH", b"DBIRTH", b"NDEATH", b"DDEATH", b"NCMD")),
    *(None, b"own", b"\xff", b"k" * 3000, b'"spBv1.0/plant/NDATA/edge"'),
]
VALUES = {
    "int_value": [0, 7, 251, 65535, 2**31, 2**32 - 5],
    "long_value": [3, 2**40, 2**64 - 5],
    "float_value": [2.5, -1, math.inf],
    "double_value": [0.1, -0.0, 300.5, math.nan],
    "boolean_value": [True, False],
    "string_value": ["12"],
}


def _metric(rng, depth):
    member = rng.choice(list(VALUES))
    flags = [{"int_value": rng.choice([192, 192, 0])} for _ in range(rng.randrange(3))]
    options = [
        (0.6, "name", rng.choice([*"aabbcde", "bdSeq", "é"]) if rng.random() < 0.99 else "n" * 300),
        (0.8, "alias", rng.choice([0, 1, 2, 3, 4, 2**64 - 1])),
        (0.5, "timestamp", MS + rng.randrange(-2, 3) if rng.random() < 0.99 else rng.choice([0, 2**63])),
        (0.6, "datatype", rng.randrange(14)),
        (0.05, "is_historical", True),
        (0.05, "is_null", True),
        (0.1, "properties", {"keys": rng.sample(["Quality", "unit"], rng.randrange(3)), "values": flags}),
    ]
    metric = {name: value for chance, name, value in options if rng.random() < chance}
    if depth < 3 and rng.random() < 0.1:
        members = [_metric(rng, depth + 1) for _ in range(rng.randrange(4))]
        return metric | {"template_value": {"metrics": members, "is_definition": rng.random() < 0.2}}
    return metric | {member: rng.choice(VALUES[member])}


def any_record(rng):
    """A key, a value and a timestamp."""
    metrics = [_metric(rng, 0) for _ in range(rng.randrange(8))]
    value = Payload(timestamp=rng.choice([MS, MS, None]), metrics=metrics, seq=1).SerializeToString()
    while rng.random() < 0.03:
        value = Payload(uuid="SPBV1.0_COMPRESSED", body=gzip.compress(value)).SerializeToString()
    if rng.random() < 0.2:
        at = rng.randrange(len(value))
        value = value[:at] + rng.randbytes(rng.randrange(2)) + value[at + rng.randrange(2) :]
    return rng.choice(KEYS), value, rng.choice([MS - 1, MS + 9, MS, -1])
