"""An open store."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from kithdb import _convert, _files, _fsck
from kithdb._audit import LiveRecall
from kithdb._batch import Batch
from kithdb._convert import Block, Columns, Keys, Metadata
from kithdb._files import Loaded
from kithdb._fsck import Report
from kithdb._kithdb import Changes, Filter, Handle
from kithdb._reads import Reads, Snapshot
from kithdb._results import Imported, Info, Job, SegmentInfo, Upkeep, Watcher
from kithdb._tables import Frame, exportable
from kithdb.errors import ArgumentError, ArgumentTypeError

# From this size on, a put would be sealed at once, so writing it to the log first is waste.
BULK_ROWS = 50_000


class Store(Handle, Reads):
    """A folder that holds one collection of records. `create` and `open` return one.

    Any number of threads may share it; calls release the GIL. `len(store)` counts its records,
    `key in store` asks for one, and iterating gives the keys in order.
    """

    def __init__(
        self, path: object, options: Mapping[str, object], *_: object, **__: object
    ) -> None:
        self._options = options

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add or replace records, atomically. On return they are durable and searchable.

        Give a key, a row of `vectors` and, if there is `metadata`, a dict or None for each record;
        or just one key, one vector and one dict. Where a key repeats, its last row wins.
        """
        # For one record, lining up columns would cost a fifth as much as the sync does.
        if metadata is None and type(keys) in (int, str) and self._put_one(keys, vectors):
            return
        columns = _convert.columns(self.dtype, keys, vectors, metadata)
        if len(columns.keys) >= BULK_ROWS:
            self._load([columns], None)
        else:
            changes = Changes()
            changes.put(self, columns)
            self._commit(changes)

    def load(
        self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None, *, progress: Watcher = None
    ) -> Imported:
        """Like `put`, but straight into segments, so that the records are also indexed on return.

        A `put` of 50,000 rows or more does this by itself. Ctrl-C stops it, and the store then has
        none of the records, or all if they were already being published.
        """
        columns = _convert.columns(self.dtype, keys, vectors, metadata)
        return Imported(**self._load([columns], progress))

    def load_blocks(self, blocks: Iterable[Block], *, progress: Watcher = None) -> Imported:
        """One `load` of more than fits in memory: each block goes to disk before the next is read.

        A block is a tuple of keys, vectors and perhaps metadata. If any is refused, or `blocks`
        raises, nothing is stored.
        """
        if not isinstance(blocks, Iterable):
            raise ArgumentTypeError(f"blocks must be an iterable, not {type(blocks).__name__}")
        current: int | None = None

        def columns() -> Iterator[Columns]:
            nonlocal current
            for number, block in enumerate(blocks):
                current = number
                yield _convert.block_columns(self.dtype, block)
                current = None

        try:
            return Imported(**self._load(columns(), progress))
        except (ArgumentError, ArgumentTypeError) as error:
            if current is None:
                raise
            raise type(error)(f"block {current}: {error}") from None

    def import_files(
        self,
        paths: str | PathLike[str] | Iterable[str | PathLike[str]],
        *,
        progress: Watcher = None,
        **options: Any,
    ) -> Loaded:
        """`load` files or folders as `kithdb import` does: Parquet, Arrow, CSV, JSON, npy and more.

        The columns of keys and vectors are found by their names and contents, and the others become
        metadata. `options` are the command's flags, such as `key_column="url"`, `header=False`,
        `ignore_column=["a", "b"]` and `column_type={"day": "date:dmy"}`.
        """
        listed = _convert.items(paths)
        if not listed:
            raise ArgumentError("paths is empty; name at least one file or folder")
        return _files.load(lambda flags: self._import_files(listed, flags, progress), options)

    def import_frame(self, frame: Frame, *, progress: Watcher = None, **options: Any) -> Loaded:
        """`import_files` for a table of pyarrow, pandas, Polars or anything that speaks Arrow."""
        frame = exportable(frame)
        return _files.load(lambda flags: self._import_frame(frame, flags, progress), options)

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

    def update_metadata(self, keys: Keys, patch: Metadata) -> None:
        """Change the fields that `patch` names and keep the others, in one commit.

        Give one dict, or one for each key. It is a JSON merge patch: None removes a field, and
        dicts are merged. An absent key refuses the commit.
        """
        with self.batch() as batch:
            batch.update_metadata(keys, patch)

    def update_where(self, filter: str | Filter, patch: Mapping[str, Any]) -> int:
        """`update_metadata` for every record that matches. Returns how many there were."""
        return self._update_where(filter, _convert.patch_json("patch", patch))

    def set_properties(self, patch: Mapping[str, Any]) -> None:
        """Change the `properties` that `patch` names, durably. None removes one."""
        self._set_properties(_convert.patch_json("patch", patch))

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Collect changes in a `with` block, and commit them as one at its end.

        If the block raises, nothing is written.
        """
        batch = Batch(self)
        try:
            yield batch
        finally:
            changes = batch._end()
        self._commit(changes)

    def snapshot(self) -> Snapshot:
        """The store as it is now, for several reads that must agree."""
        return Snapshot(self)

    def calibrate(self, queries: ArrayLike, *, progress: Watcher = None) -> None:
        """Make a requested recall hold for queries like these, which are unlike the records.

        It takes at least 24, and 500 or more are best. Up to 2,000 are kept in the store, and every
        segment, now and later, is measured on them. Ctrl-C stops that.
        """
        self._calibrate(queries, progress)

    def reset_calibration(self, *, progress: Watcher = None) -> None:
        """Forget the queries of `calibrate`, and measure on stored records. Ctrl-C stops it."""
        self._reset_calibration(progress)

    def add_index(self, name: str, kind: str, *, progress: Watcher = None) -> None:
        """Build another index over the same vectors, for `search(index=name)`. Ctrl-C stops it.

        `kind` is one of `kithdb.index_kinds()`, perhaps with parameters: `"graph:degree=48"`. The
        index appears whole or not at all. Commits and searches can go on meanwhile.
        """
        self._add_index(name, kind, progress)

    def drop_index(self, name: str, *, progress: Watcher = None) -> None:
        """Remove an index, unless it is the only one. After the first, the next is the default.

        It waits for a merge that is under way. Ctrl-C stops that.
        """
        self._drop_index(name, progress)

    def add_text_index(
        self, field: str, language: str | None = "english", *, progress: Watcher = None
    ) -> None:
        """Index the words of a field of the metadata, for `search_text`. Ctrl-C stops it.

        The field may hold a string or a list of them. Words are reduced to their stems by the rules
        of `language`, or not at all with None. Commits and searches can go on meanwhile.
        """
        self._add_text_index(field, language, progress)

    def drop_text_index(self, field: str, *, progress: Watcher = None) -> None:
        """Remove the text index of a field. The texts stay."""
        self._drop_text_index(field, progress)

    def info(self) -> Info:
        """What the store holds, and how."""
        fields = self._info()
        segments = [SegmentInfo(**segment) for segment in fields.pop("segments")]
        upkeep = fields.pop("upkeep")
        jobs = tuple(Job(*job) for job in upkeep.pop("jobs"))
        return Info(**fields, segments=segments, upkeep=Upkeep(jobs, **upkeep))

    def live_recall(self) -> LiveRecall:
        """The recall of the queries that the store has lately been asked. It needs `audit`."""
        return LiveRecall(**self._live_recall())

    def wait_idle(self, *, progress: Watcher = None) -> None:
        """Index every record and finish the merges that are due. Ctrl-C stops it.

        It also raises a failure of background work, once.
        """
        self._wait_idle(progress)

    def compact(self, *, progress: Watcher = None) -> None:
        """Merge everything into the fewest segments, without the deleted rows. Ctrl-C stops it.

        It needs room for a second copy of the records. Commits and searches can go on meanwhile.
        """
        self._compact(progress)

    def backup(self, dest: str | PathLike[str], *, progress: Watcher = None) -> Report:
        """Make a verified, durable copy in a new or empty folder. Ctrl-C stops it.

        The copy holds every commit acknowledged before the call. Returns its `fsck` report.
        """
        return _fsck.report(self._backup(dest, progress))

    def refresh(self) -> None:
        """Bring a read-only store up to date with its writer. A writable one always is."""
        self._refresh()

    def sync(self) -> None:
        """Make every commit so far durable. Only `unsynced_commits` makes this necessary."""
        self._sync()

    def close(self, *, progress: Watcher = None) -> None:
        """Index what has been committed, unless that is only a few rows, and give up the lock.

        It waits for the writes of other threads, and raises a failure of background work that
        `wait_idle` has not. The store is closed all the same, and so it is after Ctrl-C, which
        leaves the indexing to the next writer. Closing it again does nothing.
        """
        self._close(progress)

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Store"], tuple[object, ...]]:
        """The receiver opens the folder itself, and sees what it holds by then."""
        if not self.read_only:
            raise ArgumentTypeError(
                "a store that can write cannot be pickled; open another with read_only=True"
            )
        return Store, (self.path, self._options)

    def __repr__(self) -> str:
        state = "closed" if self.closed else f"{len(self)} x {self.dim}, {self.metric}"
        return f"<kithdb.Store {str(self.path)!r}: {state}{', read-only' * self.read_only}>"
