"""Brings the many forms of keys and metadata into the one that the native code reads."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kithdb import _tables, _values
from kithdb._vectors import floats
from kithdb.errors import ArgumentError, ArgumentTypeError

Key: TypeAlias = SupportsIndex | str
Keys: TypeAlias = Key | Iterable[Key]
Metadata: TypeAlias = Mapping[str, Any] | Iterable[Mapping[str, Any] | None] | _tables.Frame | None
Block: TypeAlias = tuple[Keys, ArrayLike] | tuple[Keys, ArrayLike, Metadata]


class Columns(NamedTuple):
    """Records in columns of equal length. The native code checks each key and vector."""

    keys: list[object]
    vectors: NDArray[np.float32]
    metadata: list[str | None] | None


def columns(dtype: str, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> Columns:
    """Line up the arguments of a put, which may also be one key, one vector and one dict."""
    matrix = floats("vectors", vectors, whole=dtype not in ("f32", "f16"))
    if matrix.ndim == 1:
        matrix = matrix.reshape(1 if matrix.size else 0, matrix.size)
    key_column = _column("keys", keys, len(matrix), "vector")
    if metadata is None:
        return Columns(key_column, matrix, None)
    return Columns(key_column, matrix, _json_column(metadata, len(matrix), "vector"))


def block_columns(dtype: str, block: Block) -> Columns:
    if not isinstance(block, tuple) or len(block) not in (2, 3):
        raise ArgumentTypeError("a block is a tuple of keys, vectors and perhaps metadata")
    return columns(dtype, *block)


def metadata_of_keys(metadata: Metadata, keys: int) -> list[str | None]:
    """The JSON text for each key. One dict, or None, serves them all."""
    if metadata is None or isinstance(metadata, Mapping):
        return [_json("the metadata of row 0", metadata)] * keys
    return _json_column(metadata, keys, "key")


def patches_of_keys(patch: Metadata, keys: int) -> list[str | None]:
    """The same for merge patches, of which None cannot serve all."""
    if patch is None:
        raise ArgumentTypeError("patch must be a dict, or one for each key; set_metadata can erase")
    return metadata_of_keys(patch, keys)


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
    entries = _column("metadata", _tables.metadata_rows(metadata), rows, per)
    return [_json(f"the metadata of row {row}", entry) for row, entry in enumerate(entries)]


def patch_json(name: str, patch: Mapping[str, Any]) -> str:
    if not isinstance(patch, Mapping):
        raise ArgumentTypeError(f"{name} must be a dict, not {type(patch).__name__}")
    return _json(name, patch) or "{}"


def _json(subject: str, entry: object) -> str | None:
    if entry is None or isinstance(entry, _tables.JsonRow):
        return entry
    if not isinstance(entry, Mapping):
        raise ArgumentTypeError(f"{subject} must be a dict or None, not {type(entry).__name__}")
    try:
        text = _values.dumps(entry)
        text.encode()  # Refuses lone surrogates.
    except (TypeError, ValueError, RecursionError) as error:
        kind = ArgumentTypeError if isinstance(error, TypeError) else ArgumentError
        raise kind(f"{subject} cannot be stored as JSON: {error}") from None
    return text
