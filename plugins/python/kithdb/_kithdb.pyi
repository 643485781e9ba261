from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, SupportsIndex, final

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self, disjoint_base

from kithdb._convert import Columns, Key

__all__ = ["Changes", "Handle", "Hits", "__version__"]
__version__: str

@final
class Hits:
    """What `Store.search` found: nearest first, and ties in key order.

    The arrays have the shape (queries, min(k, records)), and are 1-D for a 1-D query.
    """

    @property
    def keys(self) -> NDArray[Any]:
        """The keys: uint64, or an object array of str."""
    @property
    def distances(self) -> NDArray[np.float64]: ...
    @property
    def metadata(self) -> list[Any] | None:
        """With `metadata=True`, a dict or None for each hit, in lists shaped like `keys`."""

@final
class Changes:
    def put(self, columns: Columns) -> None: ...
    def delete(self, keys: list[object]) -> None: ...
    def __len__(self) -> int: ...

@disjoint_base
class Handle:
    def __new__(
        cls,
        path: str | PathLike[str],
        options: Mapping[str, object],
        schema: Mapping[str, object] | None = None,
    ) -> Self: ...
    @property
    def path(self) -> Path: ...
    @property
    def dim(self) -> int: ...
    @property
    def metric(self) -> str: ...
    @property
    def read_only(self) -> bool: ...
    @property
    def closed(self) -> bool: ...
    def search(
        self,
        queries: ArrayLike,
        k: SupportsIndex = 10,
        *,
        index: str | None = None,
        threads: int | None = None,
        recall: float | None = None,
        effort: int | None = None,
        exact: bool = False,
        metadata: bool = False,
    ) -> Hits:
        """Find the `k` records nearest to one query, or to each row of a matrix.

        Give at most one of `recall` (the share of the true neighbours to find; 0.95 unless told),
        `effort` (the index's own knob, from `k` up) and `exact`. `index` names an index other than
        the first, `threads` limits those that share a matrix, and `metadata` fills `hits.metadata`.
        """
    def __len__(self) -> int: ...
    def __contains__(self, key: Key, /) -> bool: ...
    def _get(self, key: Key) -> tuple[int | str, NDArray[np.float32], str | None] | None: ...
    def _info(self) -> dict[str, Any]: ...
    def _commit(self, changes: Changes) -> None: ...
    def _load(self, columns: Columns) -> None: ...
    def _sync(self) -> None: ...
    def _refresh(self) -> None: ...
    def _wait_idle(self) -> None: ...
    def _close(self) -> None: ...
