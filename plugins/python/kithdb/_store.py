"""An open store."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, starmap
from os import PathLike
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kithdb import _convert, _fsck
from kithdb._batch import Batch
from kithdb._convert import Key, Keys, Metadata
from kithdb._fsck import Report
from kithdb._kithdb import Changes, Filter, Handle, Hits, Request
from kithdb._results import Info, Record, SegmentInfo
from kithdb._scrutiny import Explanation, Recall, Step, Verification

# From this size on, a put would be sealed at once, so writing it to the log first is waste.
BULK_ROWS = 50_000


class Store(Handle):
    """A folder that holds one collection of records. `create` and `open` return one.

    Any number of threads may share it; calls release the GIL. `len(store)` counts its records,
    `key in store` asks for one, and iterating gives the keys in order.
    """

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add or replace records, atomically. On return they are durable and searchable.

        Give a key, a row of `vectors` and, if there is `metadata`, a dict or None for each record;
        or just one key, one vector and one dict. Where a key repeats, its last row wins.
        """
        # For one record, lining up columns would cost a fifth as much as the sync does.
        if metadata is None and type(keys) in (int, str) and self._put_one(keys, vectors):
            return
        columns = _convert.columns(keys, vectors, metadata)
        if len(columns.keys) >= BULK_ROWS:
            self._load(columns)
        else:
            changes = Changes()
            changes.put(columns)
            self._commit(changes)

    def load(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Like `put`, but straight into segments, so that the records are also indexed on return.

        A `put` of 50,000 rows or more does this by itself. Ctrl-C stops it, and the store then has
        none of the records, or all if they were already being published.
        """
        self._load(_convert.columns(keys, vectors, metadata))

    def delete(self, keys: Keys) -> None:
        """Remove one record or many, atomically and durably. An absent key is no error."""
        with self.batch() as batch:
            batch.delete(keys)

    def delete_where(self, filter: str | Filter) -> int:
        """Remove every record that matches, in one commit. Returns how many there were."""
        return self._delete_where(filter)

    def set_metadata(self, keys: Keys, metadata: Metadata) -> None:
        """Replace the metadata of one record or many, in one commit, and keep their vectors.

        Give a dict or None for each key, or one for them all. An absent key refuses the commit.
        """
        with self.batch() as batch:
            batch.set_metadata(keys, metadata)

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Collect changes in a `with` block, and commit them as one at its end.

        If the block raises, nothing is written.
        """
        batch = Batch()
        try:
            yield batch
        finally:
            changes = batch._end()
        self._commit(changes)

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
        metadata: bool = False,
    ) -> Hits:
        """Find, exactly, every record at most `radius` from one query, or the nearest `k` such."""
        request = Request(sys.maxsize if k is None else k, filter, exact=True, metadata=metadata)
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
        exact: bool = False,
        metadata: bool = False,
    ) -> Explanation:
        """`search` for one query, and tell how each segment was searched and at what cost."""
        request = Request(k, filter, index, None, recall, effort, exact, metadata)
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
        exact: bool = False,
        metadata: bool = False,
    ) -> Verification:
        """`search` for one query, and tell which hits are true neighbours and which it missed."""
        request = Request(k, filter, index, None, recall, effort, exact, metadata)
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
        exact: bool = False,
        probes: int = 1000,
    ) -> Recall:
        """Measure what `search` finds with these arguments against exact search. Ctrl-C stops it.

        Without `queries`, up to `probes` random records stand in for them. Each is searched for as
        if it were not stored.
        """
        request = Request(k, filter, index, threads, recall, effort, exact)
        return Recall(**self._measure_recall(queries, probes, request))

    def calibrate(self, queries: ArrayLike | None) -> None:
        """Make a requested recall hold for queries like these, which are unlike the records.

        It takes at least 24, and 500 or more are best. Up to 2,000 are kept in the store, and every
        segment, now and later, is measured on them. Ctrl-C stops that. None forgets them.
        """
        if queries is None:
            self._reset_calibration()
        else:
            self._calibrate(queries)

    def info(self) -> Info:
        """What the store holds, and how."""
        fields = self._info()
        segments = [SegmentInfo(**segment) for segment in fields.pop("segments")]
        return Info(**fields, segments=segments)

    def wait_idle(self) -> None:
        """Index every record and finish the merges that are due. Ctrl-C stops it."""
        self._wait_idle()

    def compact(self) -> None:
        """Merge everything into the fewest segments, without the deleted rows. Ctrl-C stops it.

        It needs room for a second copy of the records. Commits and searches can go on meanwhile.
        """
        self._compact()

    def backup(self, dest: str | PathLike[str]) -> Report:
        """Make a verified, durable copy in a new or empty folder. Ctrl-C stops it.

        The copy holds every commit acknowledged before the call. Returns its `fsck` report.
        """
        return _fsck.report(self._backup(dest))

    def refresh(self) -> None:
        """Bring a read-only store up to date with its writer. A writable one always is."""
        self._refresh()

    def sync(self) -> None:
        """Make every commit so far durable. Only `unsynced_commits` makes this necessary."""
        self._sync()

    def close(self) -> None:
        """Wait for the writes of other threads, record a clean end and give up the writer's lock.

        Ctrl-C still closes the store, and leaves the indexing to the next writer. Closing it again
        does nothing.
        """
        self._close()

    def __iter__(self) -> Iterator[int | str]:
        return self.keys()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "closed" if self.closed else f"{len(self)} x {self.dim}, {self.metric}"
        return f"<kithdb.Store {str(self.path)!r}: {state}{', read-only' * self.read_only}>"


def _record(key: int | str, vector: NDArray[np.float32], text: str | None) -> Record:
    return Record(key, vector, None if text is None else json.loads(text))
