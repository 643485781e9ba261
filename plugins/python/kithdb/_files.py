"""The options and the results of an import or an export."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from kithdb._results import Imported
from kithdb._warnings import warn
from kithdb.errors import ArgumentError, ArgumentTypeError, FileWarning

# The command's flags under "Reading files". A switch is turned off by its form with `--no-`.
SWITCHES = ("header", "quoting", "escapes")
VALUED = (
    "format", "key_column", "vector_column", "ignore_column", "column_type", "max_rows",
    "encoding", "invalid_text", "skip_lines", "delimiter", "decimal", "keys",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Loaded(Imported):
    """What an import did, and how it understood its input."""

    numbered: tuple[int, int] | None
    """The first and the last of the keys that were given to rows without one."""
    notes: list[str]
    """Which columns were taken for what, and whatever else was decided."""
    warnings: list[str]
    """What may not have been stored as it was meant. Each is also issued as a `FileWarning`."""


@dataclass(frozen=True, slots=True)
class Exported:
    """What an export wrote."""

    records: int
    bytes: int
    left_out: list[str]
    """What the format cannot hold, such as "keys" and "metadata" in an npy file."""


def load(run: Callable[[list[str]], dict[str, Any]], options: Mapping[str, Any]) -> Loaded:
    flags = [flag for name, value in options.items() for flag in _flags(name, value)]
    try:
        fields = run(flags)
    except ArgumentError as error:
        raise ArgumentError(_as_keywords(str(error))) from None
    loaded = Loaded(**{**fields, "warnings": list(map(_as_keywords, fields["warnings"]))})
    for warning in loaded.warnings:
        warn(warning, FileWarning)
    return loaded


def _flags(name: str, value: Any) -> Iterator[str]:
    if name.removeprefix("no_") in SWITCHES:
        if not isinstance(value, bool | None):
            raise ArgumentTypeError(f"{name} must be True or False, not {type(value).__name__}")
        if value or (value is False and name in SWITCHES):
            flag = name.replace("_", "-") if value else f"no-{name}"
            yield from [f"--{flag}"] if flag != "quoting" else []
        return
    if name not in VALUED:
        raise ArgumentTypeError(
            f"unknown option {name!r}; choose from: {', '.join(VALUED + SWITCHES)}"
        )
    if isinstance(value, Mapping):
        value = [f"{column}={kind}" for column, kind in value.items()]
    if name == "vector_column" and isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    for each in value if isinstance(value, list | tuple) else [value] * (value is not None):
        yield f"--{name.replace('_', '-')}={each}"


def _as_keywords(message: str) -> str:
    """The readers name the way out as a flag of the command."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        if (switch := name.removeprefix("no_")) in SWITCHES:
            return f"{switch}={switch == name}"
        return f"{name}=" if name in VALUED else flag[0]

    return re.sub(r"--([a-z-]+)", keyword, message)
