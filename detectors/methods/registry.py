"""Every method, by the name that topics.yaml and `--detector` know it by."""

import dataclasses
from typing import Any

from driftwire.detectors.core.method import Method
from driftwire.detectors.core.parameters import nearest
from driftwire.detectors.methods import adwin, fcwm, ici, lsdd, modl, page_hinkley, spc

METHODS: dict[str, type[Method]] = {
    kind.type: kind
    for kind in (
        ici.ICIMethod,
        ici.ICIWindowMethod,
        page_hinkley.PageHinkleyMethod,
        adwin.ADWINMethod,
        spc.SPCMethod,
        lsdd.LSDDMethod,
        modl.MODLMethod,
        fcwm.FCWMMethod,
    )
}


def method(type: str, **params: Any) -> Method:
    """The method called `type`, with its parameters checked. Their values may be text.

    >>> method("modl", training="1e3", window="90 s").window
    '1m30s'
    >>> method("ici", gama=2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: ici has no parameter 'gama': did you mean 'gamma'? Choose from ...
    """
    if not isinstance(type, str) or type not in METHODS:
        raise ValueError(f"unknown detector type {type!r}: {nearest(type, METHODS)}")
    kind: Any = METHODS[type]
    names = [field.name for field in dataclasses.fields(kind)]
    for name in params:
        if name not in names:
            raise ValueError(f"{type} has no parameter {name!r}: {nearest(name, names)}")
    try:
        built: Method = kind(**params)
    except ValueError as error:
        raise ValueError(f"{type}: {error}") from None
    return built
