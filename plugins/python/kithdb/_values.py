"""Python's values as JSON, in the forms that the command gives to those of a table."""

import json
import math
import os
from base64 import b64encode
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any, SupportsFloat
from uuid import UUID

import numpy as np

from kithdb._tables import is_missing
from kithdb.errors import ArgumentError, ArgumentTypeError

NANOS = 10**9


def dumps(value: object) -> str:
    """Raises TypeError for a value that has no form in JSON."""
    try:
        return _ENCODER.encode(value)
    except (TypeError, ValueError):
        # A NaN, a Decimal or a name that is no string, for which the fast encoder has no hook.
        return _dumps_slowly(value)


def identifier(value: object) -> str | None:
    """The text of a UUID or a path."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return str(value) if isinstance(value, UUID) else None


def operand(value: Any) -> tuple[str, str, str]:
    """The kind of a filter's value, and the least and the greatest of its stored forms."""
    if value is None or is_missing(value):
        raise ArgumentTypeError(f"nothing compares with {value}; use is_null()")
    if isinstance(value, np.float32 | np.float16):
        low, high = sorted([float(value), float(str(np.float32(value)))])
        return "float", repr(low), repr(high)
    if (text := _text(value)) is not None:
        text.encode()  # Refuses lone surrogates.
        if isinstance(value, timedelta | np.timedelta64):
            return "interval", text, text
        return "timestamp" if isinstance(value, date | np.datetime64) else "text", text, text
    if isinstance(value, Decimal | Integral):
        return "decimal", str(value), str(value)
    if (
        not isinstance(value, SupportsFloat)
        or getattr(value, "ndim", 0) != 0
        or isinstance(value, np.complexfloating)
    ):
        found = type(value).__name__
        raise ArgumentTypeError(
            f"a value in a filter must be a str, a number, a bool or a time, not {found}"
        )
    if isinstance(value, Fraction | np.longdouble) and float(value) != value:
        raise ArgumentError(f"{value!r} would be rounded; give it as a Decimal or a float")
    return "float", repr(float(value)), repr(float(value))


def _dumps_slowly(value: object) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    if value is None or isinstance(value, str | int | float):
        return _ENCODER.encode(value)
    if isinstance(value, Decimal):
        return str(value) if value.is_finite() else "null"
    if isinstance(value, Mapping):
        members = (f"{_name(name)}:{_dumps_slowly(inner)}" for name, inner in value.items())
        return "{" + ",".join(members) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_dumps_slowly, value)) + "]"
    return _dumps_slowly(_plain(value))


def _name(name: object) -> str:
    text = _dumps_slowly(name)
    if text[0] in "[{":
        raise TypeError(f"it has a {type(name).__name__} as a name; convert that to a str")
    return text if text[0] == '"' else f'"{text}"'


def _plain(value: object) -> object:
    if is_missing(value):
        return None
    if (text := _text(value)) is not None:
        return text
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        return list(value) if value.ndim else value[()]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}; convert that to a str, number or list")


def _text(value: object) -> str | None:
    """Times as ISO 8601, in UTC if they have a zone, and bytes as Base64."""
    if isinstance(value, datetime):
        nanos = 1000 * value.microsecond + getattr(value, "nanosecond", 0)
        zone = "" if value.utcoffset() is None else "Z"
        wall = value.astimezone(timezone.utc) if zone else value
        return wall.replace(tzinfo=None).isoformat(timespec="seconds") + _fraction(nanos) + zone
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, time):
        whole = value.isoformat("seconds")
        return whole[:8] + _fraction(1000 * value.microsecond) + whole[8:]
    if isinstance(value, timedelta):
        micros = (86_400 * value.days + value.seconds) * 10**6 + value.microseconds
        return _duration(1000 * micros + getattr(value, "nanoseconds", 0))
    if isinstance(value, np.datetime64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M", "W", "D"):
            return str(value.astype("M8[D]"))
        second = value.astype("M8[s]")
        return str(second) + _fraction(_nanos(value - second))
    if isinstance(value, np.timedelta64):
        return _duration(_nanos(value))
    if isinstance(value, bytes | bytearray | memoryview):
        return b64encode(value).decode()
    return identifier(value)


def _nanos(duration: "np.timedelta64[Any]") -> int:
    if np.datetime_data(duration.dtype)[0] in ("Y", "M", "generic"):
        raise ArgumentTypeError(f"{duration!r} has no fixed length; give it in days or less")
    # In two steps, because 64 bits of nanoseconds hold only 292 years.
    seconds = duration.astype("m8[s]")
    return int(seconds.astype(np.int64)) * NANOS + int(
        (duration - seconds).astype("m8[ns]").astype(np.int64)
    )


def _fraction(nanos: int) -> str:
    return f".{nanos:09}".removesuffix("000").removesuffix("000") if nanos else ""


def _duration(nanos: int) -> str:
    seconds, rest = divmod(abs(nanos), NANOS)
    return f"{'-' * (nanos < 0)}PT{seconds}{_fraction(rest).rstrip('0')}S" if nanos else "P0D"


_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_plain)
