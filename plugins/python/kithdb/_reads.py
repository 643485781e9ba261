"""Snapshots, and the reads that they share with stores."""

import json
import sys
from collections.abc import Iterator
from itertools import chain, starmap
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kithdb import _convert
from kithdb._convert import Key, Keys
from kithdb._kithdb import Filter, Hits, Reader, Request
from kithdb._results import Record, Watcher
from kithdb._scrutiny import Explanation, Recall, Step, Truth, Verification, recall_of
from kithdb.errors import ArgumentError


class Reads(Reader):
    """What can be asked of both a `Store` and a `Snapshot`."""

    def get(self, key: Key) -> Record | None:
        """The record with this key, or None."""
        found = self._get(key)
        return found and _record(*found)

    def get_many(self, keys: Keys) -> list[Record | None]:
        """The record of each key, or None, in the order asked and all as of one moment."""
        return [found and _record(*found) for found in self._get_many(_convert.items(keys))]

    def records(self, filter: str | Filter | None = None) -> Iterator[Record]:
        """The records that match, or all, in key order. Later commits do not show."""
        return starmap(_record, chain.from_iterable(iter(self._cursor(filter).next_records, [])))

    def keys(self, filter: str | Filter | None = None) -> Iterator[int | str]:
        """The keys of `records(filter)`."""
        return chain.from_iterable(iter(self._cursor(filter).next_keys, []))

    def search_within(
        self,
        query: ArrayLike,
        radius: float,
        filter: str | Filter | None = None,
        *,
        k: SupportsIndex | None = None,
        index: str | None = None,
        recall: float | None = None,
        effort: int | None = None,
        rescore: bool = True,
        metadata: bool = False,
    ) -> Hits:
        """Find every record at most `radius` from one query, or the nearest `k` such.

        The search is exact, unless it is given a `k` and a `recall` or an `effort`.
        """
        exact = recall is None and effort is None
        if k is None and not exact:
            raise ArgumentError("recall and effort need a k; without one the search is exact")
        most = sys.maxsize if k is None else k
        request = Request(most, filter, index, None, recall, effort, exact, metadata, None, rescore)
        return self._search_within(query, radius, request)

    def explain(
        self,
        query: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        guarantee: tuple[float, float] | None = None,
        exact: bool = False,
        rescore: bool = True,
        metadata: bool = False,
    ) -> Explanation:
        """`search` for one query, and tell how each segment was searched and at what cost."""
        request = Request(
            k, filter, index, None, recall, effort, exact, metadata, guarantee, rescore
        )
        fields = self._explain(query, request)
        return Explanation(fields["hits"], [Step(**step) for step in fields["steps"]])

    def verify(
        self,
        query: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        guarantee: tuple[float, float] | None = None,
        exact: bool = False,
        rescore: bool = True,
        metadata: bool = False,
    ) -> Verification:
        """`search` for one query, and tell which hits are true neighbours and which it missed."""
        request = Request(
            k, filter, index, None, recall, effort, exact, metadata, guarantee, rescore
        )
        return Verification(**self._verify(query, request))

    def measure_recall(
        self,
        queries: ArrayLike | None = None,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        guarantee: tuple[float, float] | None = None,
        exact: bool = False,
        rescore: bool = True,
        probes: int = 1000,
        progress: Watcher = None,
    ) -> Recall:
        """Measure what `search` finds with these arguments against exact search. Ctrl-C stops it.

        Without `queries`, up to `probes` random records stand in for them. Each is searched for as
        if it were not stored. As many harder, made-up queries are then reported in `hard_probes`.
        """
        request = Request(
            k, filter, index, threads, recall, effort, exact, None, guarantee, rescore
        )
        return recall_of(self._truth(queries, probes, request, progress).measure(request, progress))

    def truth(
        self,
        queries: ArrayLike | None = None,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        probes: int = 1000,
        progress: Watcher = None,
    ) -> Truth:
        """The exact half of `measure_recall`, done once for any number of measurements."""
        request = Request(k, filter, index, threads)
        return Truth(self._truth(queries, probes, request, progress), k, filter)

    def __iter__(self) -> Iterator[int | str]:
        return self.keys()


class Snapshot(Reads):
    """A store as it was at one moment, whatever commits, merges or `close` follow.

    `Store.snapshot` takes one, cheaply. While it lives, the files that it reads keep their space.
    """

    def __repr__(self) -> str:
        return f"<kithdb.Snapshot: {len(self)} x {self.dim}, {self.metric}>"


def _record(key: int | str, vector: NDArray[np.float32], text: str | None) -> Record:
    return Record(key, vector, None if text is None else json.loads(text))
