"""Creating and opening stores."""

from os import PathLike
from typing import Literal, TypeAlias

from kithdb._store import Store

Metric: TypeAlias = Literal["l2", "cosine", "dot"]


def create(
    path: str | PathLike[str],
    dim: int,
    metric: Metric = "l2",
    keys: Literal["int", "str"] = "int",
    dtype: Literal["f32", "f16"] = "f32",
    index: str = "graph",
    *,
    threads: int | None = None,
    memory: int | None = None,
    background: bool = True,
    tail_rows: int | None = None,
    unsynced_commits: bool = False,
) -> Store:
    """Create a store in a folder that is new or empty. It never overwrites anything.

    Args:
        path: The store's folder.
        dim: The number of elements in each vector, up to 65,536.
        metric: Euclidean distance, one minus the cosine, or the negated inner product.
        keys: Integers from 0 to 2**64 - 1, or strings of up to 1 KiB.
        dtype: How the elements are stored. "f16" halves the space, and keeps about three digits.
        index: An index kind and its parameters, such as "flat" or "graph:degree=48".

    The other options are those of `open`, and are not kept in the store.
    """
    options = dict(
        index=index,
        threads=threads,
        memory=memory,
        background=background,
        tail_rows=tail_rows,
        unsynced_commits=unsynced_commits,
    )
    return Store(path, options, dict(dim=dim, metric=metric, keys=keys, dtype=dtype))


def open(
    path: str | PathLike[str],
    read_only: bool = False,
    *,
    threads: int | None = None,
    memory: int | None = None,
    background: bool = True,
    tail_rows: int | None = None,
    unsynced_commits: bool = False,
) -> Store:
    """Open a store, recovering it if its last writer did not close it.

    Args:
        path: The store's folder.
        read_only: Take no lock and change no file. Any number of such readers can work beside one
            writer, and see its commits after `Store.refresh`.
        threads: The most that one build or one search uses; every core unless told.
        memory: The bytes that one build may take beside mapped files, from 64 MB up; half of what
            the machine or its cgroup allows unless told.
        background: With False no thread outlives a call, and commits do the indexing themselves.
        tail_rows: The rows that stay in memory before they are sealed; 16,384 unless told.
        unsynced_commits: Let commits return before they are synced. A power cut can then lose
            those since the last `Store.sync`, but never part of one.
    """
    options = dict(
        read_only=read_only,
        threads=threads,
        memory=memory,
        background=background,
        tail_rows=tail_rows,
        unsynced_commits=unsynced_commits,
    )
    return Store(path, options)
