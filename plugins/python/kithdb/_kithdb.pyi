from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, time, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, NoReturn, SupportsFloat, SupportsIndex, TypeAlias, final
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self, disjoint_base

from kithdb._convert import Columns, Key, Keys
from kithdb._options import Shown
from kithdb._results import Watcher

__all__ = [
    "LIMITS",
    "Changes",
    "Cursor",
    "Field",
    "Filter",
    "Handle",
    "Hits",
    "Neighbours",
    "Reader",
    "Request",
    "Truth",
    "Words",
    "__version__",
    "destroy",
    "field",
    "fsck",
    "index_kinds",
    "json_rows",
    "key",
    "merge",
    "provoke_panic",
    "run_command",
    "time_searches",
]
__version__: str
LIMITS: dict[str, int]

_Time: TypeAlias = date | time | timedelta | np.datetime64 | np.timedelta64
_Scalar: TypeAlias = str | SupportsFloat | _Time | UUID | PathLike[str] | bytes
_Stored: TypeAlias = tuple[int | str, NDArray[Any], str | None]

@final
class Filter:
    """A condition on a record's metadata and key.

    `Filter(text)` parses one. `kithdb.field` and `kithdb.key` build one, which keeps a user's
    values out of the syntax. Combine filters with `&`, `|` and `~`.
    """

    def __new__(cls, text: str) -> Self: ...
    @staticmethod
    def keys(keys: Keys) -> Filter:
        """Matches the records that have one of these keys."""
    @staticmethod
    def all(filters: Iterable[str | Filter]) -> Filter:
        """Matches where every one of `filters` does, and everywhere if there is none."""
    @staticmethod
    def any(filters: Iterable[str | Filter]) -> Filter:
        """Matches where at least one of `filters` does."""
    def __and__(self, other: Filter, /) -> Filter: ...
    def __or__(self, other: Filter, /) -> Filter: ...
    def __rand__(self, other: Filter, /) -> Filter: ...
    def __ror__(self, other: Filter, /) -> Filter: ...
    def __invert__(self) -> Filter: ...
    def __bool__(self) -> NoReturn: ...

@final
class Field:
    """A field of the metadata, or the key. Comparing it with a value gives a `Filter`."""

    __array_ufunc__: ClassVar[None]
    def is_in(self, values: Iterable[_Scalar]) -> Filter:
        """The field equals one of `values`."""
    def contains(self, value: _Scalar) -> Filter:
        """The field is an array with `value` among its elements."""
    def between(self, low: _Scalar, high: _Scalar) -> Filter:
        """The field is at least `low` and at most `high`."""
    def contains_any(self, values: Iterable[_Scalar]) -> Filter:
        """The field is an array with one of `values` among its elements."""
    def like(self, pattern: str) -> Filter:
        """The field is a string that fits `pattern`: `%` is any text, `_` any one character."""
    def ilike(self, pattern: str) -> Filter:
        """`like`, in any letter case."""
    def matches(self, query: str) -> Filter:
        """`search_text` would find the record for `query`. The field needs a text index."""
    def matches_plain(self, text: str) -> Filter:
        """`matches`, for text in which quotation marks, signs and stars are mere punctuation."""
    def contains_text(self, text: str) -> Filter:
        """The field is a string with `text` in it. No character of `text` is special."""
    def starts_with(self, text: str) -> Filter:
        """The field is a string that begins with `text`. No character of `text` is special."""
    def is_null(self) -> Filter:
        """The field is missing or null."""
    def __eq__(self, value: _Scalar, /) -> Filter: ...  # type: ignore[override]
    def __ne__(self, value: _Scalar, /) -> Filter: ...  # type: ignore[override]
    def __lt__(self, value: _Scalar, /) -> Filter: ...
    def __le__(self, value: _Scalar, /) -> Filter: ...
    def __gt__(self, value: _Scalar, /) -> Filter: ...
    def __ge__(self, value: _Scalar, /) -> Filter: ...
    def __bool__(self) -> NoReturn: ...

key: Field
"""The record's key, for use in a filter."""

def field(name: str, /, *nested: str) -> Field:
    """A field of the metadata. Further names lead into nested objects; dots have no meaning."""

def destroy(path: str | PathLike[str], options: Mapping[str, object]) -> None: ...
def fsck(
    path: str | PathLike[str], repair: bool, options: Mapping[str, object], watcher: Watcher
) -> dict[str, Any]: ...
def index_kinds() -> list[tuple[str, str, str, list[tuple[str, str, str, str]]]]: ...
def json_rows(frame: object) -> list[str]: ...
def merge(
    dest: str | PathLike[str],
    stores: Sequence[str | PathLike[str]],
    keep: str | None,
    options: Mapping[str, object],
    watcher: Watcher,
) -> dict[str, Any]: ...
def run_command(args: Sequence[str], python: str, python_args: Sequence[str]) -> int: ...
def time_searches(store: Handle, queries: ArrayLike, request: Request) -> tuple[float, float]: ...
def provoke_panic(in_long_work: bool) -> None: ...

@final
class Hits:
    """What `Store.search` found: nearest first, and ties in key order.

    The arrays have the shape (queries, min(k, matches)), and are 1-D for a 1-D query. Iterating
    gives a `Hit` for each record, or for a batch the `Hits` of each query. It is true even if it
    is empty.
    """

    @property
    def keys(self) -> NDArray[Any]:
        """The keys: uint64, or an object array of str."""
    @property
    def distances(self) -> NDArray[np.float64]:
        """The distances, as float64."""
    @property
    def metadata(self) -> list[Any] | None:
        """If it was asked for, a dict or None for each hit, in lists shaped like `keys`."""
    @property
    def groups(self) -> list[Any] | None:
        """With `group_by`, the value of each hit's group, in lists shaped like `keys`."""
    @property
    def cursor(self) -> Any:
        """The text that asks for the next page as `after`, or None. A batch has a list."""
    def to_arrow(self) -> Any:
        """A `pyarrow.Table` with a row for each hit, and a column for each field."""
    def to_pandas(self) -> Any:
        """The same as a `pandas.DataFrame`."""
    def __iter__(self) -> Iterator[Any]: ...
    def __getitem__(self, at: SupportsIndex | slice, /) -> Any: ...
    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...
    @classmethod
    def _of(cls, keys: Any, distances: Any, metadata: Any, groups: Any, cursor: Any) -> Hits: ...

@final
class Neighbours:
    def next_block(self, watcher: Watcher) -> tuple[list[int | str], Hits]: ...

@final
class Changes:
    def put(self, store: Reader, columns: Columns) -> None: ...
    def delete(self, keys: list[object]) -> None: ...
    def delete_where(self, filter: str | Filter) -> None: ...
    def set_metadata(self, keys: list[object], json: list[str | None]) -> None: ...
    def update_metadata(self, keys: list[object], json: list[str | None]) -> None: ...
    def update_where(self, filter: str | Filter, patch: str) -> None: ...
    def __len__(self) -> int: ...

@final
class Cursor:
    def next_records(self) -> list[_Stored]: ...
    def next_keys(self) -> list[int | str]: ...

@final
class Request:
    def __new__(
        cls,
        k: SupportsIndex | None = None,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        recall: float | None = None,
        effort: int | None = None,
        exact: bool | None = None,
        metadata: Shown | None = None,
        guarantee: tuple[float, float] | None = None,
        rescore: bool | None = None,
        after: str | None = None,
        group_by: str | None = None,
        per_group: int | None = None,
        diversity: float | None = None,
        candidates: int | None = None,
    ) -> Self: ...

@final
class Words:
    def __new__(
        cls,
        query: str,
        field: str | None = None,
        plain: bool | None = None,
        snippet: bool | int | None = None,
        k1: float | None = None,
        b: float | None = None,
        fusion: str | None = None,
        text_weight: float | None = None,
        candidates: int | None = None,
        statistics: list[int] | None = None,
    ) -> Self: ...

@final
class Truth:
    def measure(self, request: Request, watcher: Watcher) -> dict[str, Any]: ...

@disjoint_base
class Reader:
    def __new__(cls, other: Reader) -> Self: ...
    @property
    def dim(self) -> int:
        """The number of elements in each vector."""
    @property
    def metric(self) -> Literal["l2", "cosine", "dot", "hamming"]:
        """How distance is measured."""
    @property
    def key_type(self) -> Literal["int", "str"]:
        """The type of the keys."""
    @property
    def dtype(self) -> Literal["f32", "f16", "u8", "i8", "bit"]:
        """How the elements are stored."""
    def last_key(self) -> int | str | None:
        """The largest key, or None if there is no record."""
    def search(
        self,
        queries: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        guarantee: tuple[float, float] | None = None,
        exact: bool = False,
        metadata: Shown = False,
        rescore: bool = True,
        after: str | None = None,
        group_by: str | None = None,
        per_group: int | None = None,
        diversity: float | None = None,
        candidates: int | None = None,
    ) -> Hits:
        """Find the `k` records nearest to one query, or to each row of a matrix.

        `filter` is text or a `Filter`, and only the records that match it are considered.
        Give at most one of `recall` (the share of the true neighbours to find; 0.95 unless told),
        `effort` (the index's own knob, from `k` up), `guarantee` (a ratio and a probability, which
        an `srs` index can promise) and `exact`. `index` names an index other than the first,
        `threads` limits those that share a matrix, and `metadata` fills `hits.metadata`, with all
        fields or a list of them. With `rescore=False` no vector is read, and the distances are
        estimates.

        `after=hits.cursor` gives the next page. With `group_by`, `k` counts the groups that share a
        value of that field, and each has up to `per_group` hits. A `diversity` from 0 to 1 chooses
        hits that are far from each other, among the nearest `candidates`.
        """
    def count(self, filter: str | Filter | None = None) -> int:
        """The number of records that match `filter`, or of all records."""
    def advice(self, filter: str | Filter) -> list[str]:
        """Why comparisons of `filter` can match no record, each with what to write instead."""
    def __len__(self) -> int: ...
    def __contains__(self, key: Key, /) -> bool: ...
    def _get(self, key: Key) -> _Stored | None: ...
    def _get_many(self, keys: list[object]) -> list[_Stored | None]: ...
    def _cursor(self, filter: str | Filter | None) -> Cursor: ...
    def _search_within(self, query: ArrayLike, radius: float, request: Request) -> Hits: ...
    def _search_like(self, like: list[object], unlike: list[object], request: Request) -> Hits: ...
    def _properties(self) -> str: ...
    def _facets(self, field: str, filter: str | Filter | None) -> list[tuple[str, int]]: ...
    def _fields(self, watcher: Watcher) -> list[tuple[str, int, list[tuple[str, int]]]]: ...
    def _neighbours(self, request: Request, watcher: Watcher) -> Neighbours: ...
    def _duplicates(
        self, radius: float, request: Request, watcher: Watcher
    ) -> list[list[int | str]]: ...
    def _export(
        self,
        path: str | PathLike[str],
        filter: str | Filter | None,
        format: str | None,
        watcher: Watcher,
    ) -> dict[str, Any]: ...
    def _export_neighbours(
        self, path: str | PathLike[str], request: Request, watcher: Watcher
    ) -> dict[str, Any]: ...
    def _search_shard(self, queries: ArrayLike, shards: int, request: Request) -> Hits: ...
    def _search_text(self, words: Words, request: Request) -> dict[str, Any]: ...
    def _search_hybrid(
        self, vector: ArrayLike, words: Words, request: Request
    ) -> dict[str, Any]: ...
    def _explain_text(self, words: Words, request: Request) -> dict[str, Any]: ...
    def _explain_hybrid(
        self, vector: ArrayLike, words: Words, request: Request
    ) -> dict[str, Any]: ...
    def _text_statistics(self, words: Words) -> list[int]: ...
    def _explain(self, query: ArrayLike, request: Request) -> dict[str, Any]: ...
    def _verify(self, query: ArrayLike, request: Request) -> dict[str, Any]: ...
    def _truth(
        self, queries: ArrayLike | None, probes: int, request: Request, watcher: Watcher
    ) -> Truth: ...

@disjoint_base
class Handle(Reader):
    def __new__(
        cls,
        path: str | PathLike[str],
        options: Mapping[str, object],
        schema: Mapping[str, object] | None = None,
        reuse: bool = False,
    ) -> Self: ...
    @property
    def path(self) -> Path:
        """The store's folder, as an absolute path."""
    @property
    def read_only(self) -> bool:
        """Whether the store was opened read-only."""
    @property
    def shared(self) -> bool:
        """Whether it is one of several writers."""
    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
    def _live_recall(self) -> dict[str, Any]: ...
    def _info(self) -> dict[str, Any]: ...
    def _commit(self, changes: Changes) -> None: ...
    def _put_one(self, key: object, vector: object) -> bool: ...
    def _load(self, blocks: Iterable[Columns], watcher: Watcher) -> dict[str, int]: ...
    def _delete_where(self, filter: str | Filter) -> int: ...
    def _update_where(self, filter: str | Filter, patch: str) -> int: ...
    def _set_properties(self, patch: str) -> None: ...
    def _import_files(
        self, paths: list[object], flags: list[str], watcher: Watcher
    ) -> dict[str, Any]: ...
    def _import_frame(
        self, frame: object, flags: list[str], watcher: Watcher
    ) -> dict[str, Any]: ...
    def _calibrate(self, queries: ArrayLike, watcher: Watcher) -> None: ...
    def _reset_calibration(self, watcher: Watcher) -> None: ...
    def _add_index(self, name: str, kind: str, watcher: Watcher) -> None: ...
    def _drop_index(self, name: str, watcher: Watcher) -> None: ...
    def _add_text_index(self, field: str, language: str | None, watcher: Watcher) -> None: ...
    def _drop_text_index(self, field: str, watcher: Watcher) -> None: ...
    def _compact(self, watcher: Watcher) -> None: ...
    def _backup(self, dest: str | PathLike[str], watcher: Watcher) -> dict[str, Any]: ...
    def _sync(self) -> None: ...
    def _refresh(self) -> None: ...
    def _wait_idle(self, watcher: Watcher) -> None: ...
    def _close(self, watcher: Watcher) -> None: ...
