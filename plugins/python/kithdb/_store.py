"""An open store."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from numpy.typing import ArrayLike

from kithdb import _convert
from kithdb._batch import Batch
from kithdb._convert import Key, Keys, Metadata
from kithdb._kithdb import Changes, Handle
from kithdb._results import Info, Record, SegmentInfo

# From this size on, a put would be sealed at once, so writing it to the log first is waste.
BULK_ROWS = 50_000


class Store(Handle):
    """A folder that holds one collection of records. `create` and `open` return one.

    Any number of threads may share it; calls release the GIL. `len(store)` counts its records, and
    `key in store` asks for one.
    """

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add or replace records, atomically. On return they are durable and searchable.

        Give a key, a row of `vectors` and, if there is `metadata`, a dict or None for each record;
        or just one key, one vector and one dict. Where a key repeats, its last row wins.
        """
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

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Collect puts and deletes in a `with` block, and commit them as one at its end.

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
        if (found := self._get(key)) is None:
            return None
        stored_key, vector, text = found
        return Record(stored_key, vector, None if text is None else json.loads(text))

    def info(self) -> Info:
        """What the store holds, and how."""
        fields = self._info()
        segments = [SegmentInfo(**segment) for segment in fields.pop("segments")]
        return Info(**fields, segments=segments)

    def wait_idle(self) -> None:
        """Index every record and finish the merges that are due. Ctrl-C stops it."""
        self._wait_idle()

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

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "closed" if self.closed else f"{len(self)} x {self.dim}, {self.metric}"
        return f"<kithdb.Store {str(self.path)!r}: {state}{', read-only' * self.read_only}>"
