"""The base of the config's sections, and the kinds of value that they share."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SecretStr,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails

from driftwire.schemas.limits import DURATION_SECONDS

_UNITS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604800.0),
}
_TERM = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"


def seconds(value: Any) -> float:
    """Read a duration such as `5m`, `5 min` or `1h30m`. A bare number is in seconds."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value).strip().lower()
    if re.fullmatch(r"\d+(?:\.\d+)?", text):
        return float(text)
    terms = re.findall(_TERM, text)
    if not re.fullmatch(f"(?:{_TERM})+", text) or any(unit not in _UNITS for _, unit in terms):
        raise ValueError(f"{value!r} is not a duration; write it like 30s, 5m, 2h or 7d")
    return sum(float(amount) * _UNITS[unit] for amount, unit in terms)


def spelled(duration: float) -> str:
    """Write seconds as `seconds` reads them, in the largest unit that is exact."""
    unit = next((unit for unit in "dhm" if duration >= _UNITS[unit] and not duration % _UNITS[unit]), "s")
    return f"{duration / _UNITS[unit]:.10g}{unit}"


def between(least: str, most: str) -> AfterValidator:
    """Bounds for a `Duration`."""

    def check(duration: float) -> float:
        if not seconds(least) <= duration <= seconds(most):
            raise ValueError(f"should be between {least} and {most}")
        return duration

    return AfterValidator(check)


def problem(details: ErrorDetails) -> str:
    """What a validator said, without Pydantic's prefix."""
    return details["msg"].removeprefix("Value error, ")


def listed(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return value


def _whole(value: Any) -> Any:
    """YAML reads `1e6` as text."""
    if isinstance(value, str) and re.fullmatch(r"[\d.]+[eE]\+?\d{1,2}", value):
        return float(value)
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def switch(value: Any) -> Any:
    """`true` turns a section on with its defaults."""
    return ({} if value else None) if isinstance(value, bool) else value


# The context of a `model_dump` for people, which spells durations. Stored formats have them in seconds.
SPELLED = {"durations": "spelled"}

Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Duration = Annotated[
    float,
    Field(gt=0, le=DURATION_SECONDS),
    BeforeValidator(seconds),
    PlainSerializer(lambda duration, info: spelled(duration) if info.context == SPELLED else duration),
    WithJsonSchema({"type": ["string", "number"], "description": "A duration such as 5m, or seconds."}),
]
NameList = Annotated[
    tuple[str, ...],
    BeforeValidator(listed),
    WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}}),
]


class Section(BaseModel):
    """A part of topics.yaml. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, data: Any) -> Any:
        return {} if data is None else data


class Login(Section):
    """A user name with a password, which may come from a variable or a file."""

    username: str | None = None
    password: SecretStr | None = None
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: Path | None = None
    """The file that holds the password."""

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if sum(given is not None for given in (self.password, self.password_env, self.password_file)) > 1:
            raise ValueError("give only one of password, password_env and password_file")
        return self

    def secret(self) -> str | None:
        """The password, wherever it is kept. Raises `ValueError` if it is not there.

        The error shows neither the variable nor the path, as somebody may have put the password there.
        """
        if self.password_env is not None:
            if self.password_env not in os.environ:
                raise ValueError("the variable that password_env names is not set")
            return os.environ[self.password_env]
        if self.password_file is not None:
            try:
                return self.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                why = getattr(error, "strerror", "it is not UTF-8 text")
                raise ValueError(f"cannot read password_file: {why}") from None
        return self.password.get_secret_value() if self.password else None
