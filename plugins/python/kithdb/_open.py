"""Creating, opening and destroying stores."""

from os import PathLike
from typing import Literal

from kithdb import _kithdb
from kithdb._audit import Audit
from kithdb._results import Dtype, Metric
from kithdb._store import Store
from kithdb.errors import NotFoundError


def create(
    path: str | PathLike[str],
    dim: int,
    metric: Metric = "l2",
    keys: Literal["int", "str"] = "int",
    dtype: Dtype = "f32",
    index: str = "graph",
    *,
    overwrite: bool = False,
    shared: bool = False,
    timeout: float | None = None,
    audit: Audit = None,
    threads: int | None = None,
    memory: int | None = None,
    background: bool = True,
    tail_rows: int | None = None,
    unsynced_commits: bool = False,
) -> Store:
    """Create a store in a folder that is new or empty.

    Args:
        path: The store's folder.
        dim: The number of elements in each vector, up to 65,536.
        metric: Euclidean distance, one minus the cosine, the negated inner product, or for bits
            the number that differ.
        keys: Integers from 0 to 2**64 - 1, or strings of up to 1 KiB.
        dtype: How the elements are stored. "f16" halves the space, and keeps about three digits.
            "u8" and "i8" take whole numbers only. "bit" goes with "hamming"; `dim` counts the bits,
            and vectors are given as `numpy.packbits` makes them, or as zeros and ones.
        index: An index kind and its parameters, such as "flat" or "graph:degree=48".
        overwrite: Replace a store that is there, unless a writer has it open. Other files in its
            folder stay.

    The other options are those of `open`, and are not kept in the store.
    """
    options = dict(
        index=index,
        overwrite=overwrite,
        shared=shared,
        timeout=timeout,
        audit=audit,
        threads=threads,
        memory=memory,
        background=background,
        tail_rows=tail_rows,
        unsynced_commits=unsynced_commits,
    )
    return Store(path, options, dict(dim=dim, metric=metric, keys=keys, dtype=dtype))


def open_or_create(
    path: str | PathLike[str],
    dim: int,
    metric: Metric = "l2",
    keys: Literal["int", "str"] = "int",
    dtype: Dtype = "f32",
    index: str = "graph",
    *,
    shared: bool = False,
    timeout: float | None = None,
    audit: Audit = None,
    threads: int | None = None,
    memory: int | None = None,
    background: bool = True,
    tail_rows: int | None = None,
    unsynced_commits: bool = False,
) -> Store:
    """Open the store at `path`, or create it if there is none.

    The arguments are those of `create`. A store with another `dim`, `metric`, `keys` or `dtype` is
    refused, and left as it is. `index` applies only to a new one.
    """
    options = dict(
        index=index,
        shared=shared,
        timeout=timeout,
        audit=audit,
        threads=threads,
        memory=memory,
        background=background,
        tail_rows=tail_rows,
        unsynced_commits=unsynced_commits,
    )
    return Store(path, options, dict(dim=dim, metric=metric, keys=keys, dtype=dtype), reuse=True)


def destroy(
    path: str | PathLike[str], *, missing_ok: bool = False, timeout: float | None = None
) -> None:
    """Remove a store, also a damaged one, and then its folder if nothing else is in it.

    A folder that holds no store is refused, and so is a store that a writer has open.

    Args:
        path: The store's folder.
        missing_ok: Do nothing if nothing exists at the path.
        timeout: The seconds to wait for a writer to close the store.
    """
    try:
        _kithdb.destroy(path, dict(timeout=timeout))
    except NotFoundError:
        if not missing_ok:
            raise


def open(
    path: str | PathLike[str],
    read_only: bool = False,
    *,
    follow: bool = False,
    shared: bool = False,
    timeout: float | None = None,
    audit: Audit = None,
    threads: int | None = None,
    memory: int | None = None,
    background: bool = True,
    tail_rows: int | None = None,
    unsynced_commits: bool = False,
) -> Store:
    """Open a store, recovering it if its last writer did not close it.

    Args:
        path: The store's folder.
        read_only: Take no lock and change no file. Any number of such readers can work beside the
            writers, and see their commits after `Store.refresh`.
        follow: Have a read-only store see each commit by itself, as soon as that is acknowledged.
        shared: Be one of any number of writers, in any processes of this machine. Each call sees
            all commits that were acknowledged before it. The store also works after a fork.
        timeout: The seconds to wait for another writer to close the store, before `LockedError`.
            In a shared store, also those to wait for a writer that has stopped; 30 unless told.
        audit: With "watch", check a sample of the live queries against exact search, for
            `Store.live_recall`. With "correct", also raise the effort until the recall is met.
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
        follow=follow,
        shared=shared,
        timeout=timeout,
        audit=audit,
        threads=threads,
        memory=memory,
        background=background,
        tail_rows=tail_rows,
        unsynced_commits=unsynced_commits,
    )
    return Store(path, options)
