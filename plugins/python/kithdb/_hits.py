"""The forms of `Hits` beside its arrays: one at a time, and as a table."""

import json
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import chain
from typing import Any, SupportsIndex

import numpy as np

from kithdb._kithdb import Hits
from kithdb.errors import ArgumentTypeError


@dataclass(frozen=True, slots=True)
class Hit:
    """One record that a search has found."""

    key: int | str
    distance: float
    metadata: dict[str, Any] | None = None
    group: Any = None
    """With `group_by`, the value that its group shares."""


def restore(*parts: Any) -> Hits:
    return Hits._of(*parts)


def iterate(hits: Hits) -> Iterator[Hit | Hits]:
    return (item(hits, at) for at in range(len(hits)))


def item(hits: Hits, at: SupportsIndex | slice) -> Hit | Hits:
    if not isinstance(at, SupportsIndex | slice):
        raise ArgumentTypeError("hits are indexed by position; read hits.keys or hits.metadata")
    at = at if isinstance(at, slice) else operator.index(at)
    keys, distances = hits.keys[at], hits.distances[at]
    metadata, groups = (None if it is None else it[at] for it in (hits.metadata, hits.groups))
    if _is_batch(hits):
        return restore(keys, distances, metadata, groups, hits.cursor and hits.cursor[at])
    if isinstance(at, slice):
        return restore(keys, distances, metadata, groups, None)
    key = keys if isinstance(keys, str) else int(keys)
    return Hit(key, float(distances), metadata, groups)  # type: ignore[arg-type]


def stacked(blocks: Sequence[Hits]) -> Hits:
    """The batches of one search as one."""
    keys = np.concatenate([block.keys for block in blocks])
    distances = np.concatenate([block.distances for block in blocks])
    metadata = [row for block in blocks for row in block.metadata or ()]
    return restore(keys, distances, None if blocks[0].metadata is None else metadata, None, None)


def to_pandas(hits: Hits) -> Any:
    return frame_of(_columns(hits))


def to_arrow(hits: Hits) -> Any:
    return table_of(_columns(hits))


def frame_of(columns: dict[str, Any]) -> Any:
    pandas = _needed("pandas")

    def column(values: Any) -> Any:
        # As floats, which pandas makes of integers with gaps, large ones would lose digits.
        is_large = isinstance(values, list) and any(
            type(x) is int and abs(x) > 2**53 for x in values
        )
        return pandas.Series(values, dtype=object if is_large else None)

    return pandas.DataFrame({name: column(values) for name, values in columns.items()})


def table_of(columns: dict[str, Any]) -> Any:
    pa = _needed("pyarrow")

    def column(values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return pa.array(values, pa.string() if values.dtype == object else None)
        kinds = {type(value) for value in values} - {type(None)}
        for kind in [None, pa.uint64()] if len(kinds) < 2 or kinds == {int, float} else []:
            try:
                return pa.array(values, kind if kinds == {int} else None)
            except (pa.ArrowException, OverflowError):
                continue
        # No one type holds them all.
        texts = [None if x is None else json.dumps(x, ensure_ascii=False) for x in values]
        return pa.array(texts, pa.string())

    return pa.table({name: column(values) for name, values in columns.items()})


def _is_batch(hits: Hits) -> bool:
    return hits.distances.ndim == 2 or hits.distances.dtype == object


def _columns(hits: Hits) -> dict[str, Any]:
    columns: dict[str, Any] = {"key": hits.keys, "distance": hits.distances}
    metadata, groups = hits.metadata, hits.groups
    if _is_batch(hits):
        query = np.repeat(np.arange(len(hits)), [len(row) for row in hits.distances])
        flat = {name: np.concatenate(it) if len(it) else it.ravel() for name, it in columns.items()}
        columns = {"query": query, **flat}
        metadata, groups = (it and list(chain.from_iterable(it)) for it in (metadata, groups))
    return with_fields(columns, groups, metadata)


def with_fields(
    columns: dict[str, Any], groups: list[Any] | None, metadata: list[Any] | None
) -> dict[str, Any]:
    """Adds a column for the groups, and one for each field of the metadata."""
    if groups is not None:
        columns["group"] = groups
    records = [fields or {} for fields in metadata or ()]
    for field in (fields := dict.fromkeys(chain.from_iterable(records))):
        name = field
        while name in columns or (name != field and name in fields):
            name = f"metadata.{name}"
        columns[name] = [record.get(field) for record in records]
    return columns


def _needed(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(f"this needs {package}; run `pip install {package}`") from error
