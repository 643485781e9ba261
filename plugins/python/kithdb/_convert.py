"""Brings the many forms of keys and metadata into the one that the native code reads."""

import json
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kithdb import _tables
from kithdb._vectors import floats
from kithdb.errors import ArgumentError, ArgumentTypeError

Key: TypeAlias = SupportsIndex | str
Keys: TypeAlias = Key | Iterable[Key]
Metadata: TypeAlias = Mapping[str, Any] | Iterable[Mapping[str, Any] | None] | None
Block: TypeAlias = tuple[Keys, ArrayLike] | tuple[Keys, ArrayLike, Metadata]


class Columns(NamedTuple):
    """Records in columns of equal length. The native code checks each key and vector."""

    keys: list[object]
    vectors: NDArray[np.float32]
    metadata: list[str | None] | None


def columns(keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> Columns:
    """Line up the arguments of a put, which may also be one key, one vector and one dict."""
    matrix = floats("vectors", vectors)
    if matrix.ndim == 1:
        matrix = matrix.reshape(1 if matrix.size else 0, matrix.size)
    key_column = _column("keys", keys, len(matrix), "vector")
    if metadata is None:
        return Columns(key_column, matrix, None)
    return Columns(key_column, matrix, _json_column(metadata, len(matrix), "vector"))


def block_columns(block: Block) -> Columns:
    if not isinstance(block, tuple) or len(block) not in (2, 3):
        raise ArgumentTypeError("a block is a tuple of keys, vectors and perhaps metadata")
    return columns(*block)


def metadata_of_keys(metadata: Metadata, keys: int) -> list[str | None]:
    """The JSON text for each key. One dict, or None, serves them all."""
    if metadata is None or isinstance(metadata, Mapping):
        return [_json(0, metadata)] * keys
    return _json_column(metadata, keys, "key")


def items(values: Any, limit: int | None = None) -> list[object]:
    """The first `limit` items of a collection, or a single value as a list of one."""
    values = _tables.python_values(values)
    if hasattr(values, "__array__") and not isinstance(values, Iterable | np.generic):
        values = np.asarray(values)
    if isinstance(values, np.ndarray):
        values = list(values.flat) if _is_time(values) else values.tolist()
    if isinstance(values, str | bytes | bytearray | Mapping) or not isinstance(values, Iterable):
        return [values]
    return list(islice(values, limit))


def _is_time(values: np.generic | NDArray[Any]) -> bool:
    """`tolist` would turn these into plain numbers, if their unit is fine enough."""
    return values.dtype.kind in "mM"


def _column(name: str, values: object, rows: int, per: str) -> list[object]:
    if isinstance(values, set | frozenset):
        raise ArgumentTypeError(f"{name} is a set, which has no order to match the {per}s")
    # The limit keeps an endless iterator from filling the memory.
    column = items(values, limit=rows + 1)
    if len(column) != rows:
        found = "more" if len(column) > rows else len(column)
        raise ArgumentError(f"{name} needs one entry for each {per} ({rows}), but has {found}")
    return column


def _json_column(metadata: Metadata, rows: int, per: str) -> list[str | None]:
    return [_json(row, entry) for row, entry in enumerate(_column("metadata", metadata, rows, per))]


def _json(row: int, entry: object) -> str | None:
    if entry is None:
        return None
    if not isinstance(entry, Mapping):
        found = type(entry).__name__
        raise ArgumentTypeError(f"the metadata of row {row} must be a dict or None, not {found}")
    try:
        text = _ENCODER.encode(entry)
        text.encode()  # Refuses lone surrogates.
    except (TypeError, ValueError, RecursionError) as error:
        kind = ArgumentTypeError if isinstance(error, TypeError) else ArgumentError
        raise kind(f"the metadata of row {row} cannot be stored as JSON: {error}") from None
    return text


def _plain(value: object) -> object:
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic | np.ndarray) and not _is_time(value):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}; convert that to a str, number or list")


_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_plain)
