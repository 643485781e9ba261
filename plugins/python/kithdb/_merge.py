"""Joining stores."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Literal

from kithdb import _kithdb
from kithdb._results import Watcher
from kithdb.errors import ArgumentTypeError


@dataclass(frozen=True, slots=True)
class Merged:
    """What a merge of stores did."""

    records: int
    """The records that the destination has now."""
    clashes: int
    """The records that gave way to another with the same key."""
    segments: int


def merge(
    dest: str | PathLike[str],
    stores: Iterable[str | PathLike[str]],
    keep: Literal["first", "last"] | None = None,
    *,
    threads: int | None = None,
    memory: int | None = None,
    progress: Watcher = None,
) -> Merged:
    """Add the records of `stores` to `dest`, all or none, by adopting their segments.

    A new `dest` is made like the first of them. A key that several have refuses the merge, unless
    `keep` says which record stays; `dest` counts as the first. Ctrl-C stops it safely.
    """
    if isinstance(stores, str | bytes) or not isinstance(stores, Iterable):
        raise ArgumentTypeError(f"stores must be a list of paths, not {type(stores).__name__}")
    options = dict(threads=threads, memory=memory)
    return Merged(**_kithdb.merge(dest, list(stores), keep, options, progress))
