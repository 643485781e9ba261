"""Stores that several processes can write, each with durable commits of keys and vectors."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path

import kithdb
from kithbench.dataset import Vectors

Commit = Callable[[range, Vectors], object]
Opener = Callable[[Path, int], AbstractContextManager[Commit]]
"""Opens the store in a folder, for vectors of so many dimensions. The first call creates it."""


@contextmanager
def ours(path: Path, dim: int, shared: bool) -> Iterator[Commit]:
    with kithdb.open_or_create(path, dim, shared=shared) as store:
        yield store.put


@contextmanager
def sqlite(path: Path, dim: int) -> Iterator[Commit]:
    """In WAL mode, with a sync for each commit. The vectors are blobs, and have no index."""
    path.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path / "rows.db", timeout=600)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("CREATE TABLE IF NOT EXISTS rows (key INTEGER PRIMARY KEY, vector BLOB)")

        def commit(keys: range, vectors: Vectors) -> None:
            with database:
                rows = zip(keys, map(bytes, vectors), strict=True)
                database.executemany("INSERT INTO rows VALUES (?, ?)", rows)

        yield commit


@contextmanager
def lancedb(path: Path, dim: int) -> Iterator[Commit]:
    """Appends, which neither look for the key nor index the vector."""
    import lancedb
    import pyarrow as pa

    schema = pa.schema({"key": pa.int64(), "vector": pa.list_(pa.float32(), dim)})
    table = lancedb.connect(path).create_table("rows", schema=schema, exist_ok=True)

    def commit(keys: range, vectors: Vectors) -> object:
        column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), dim)
        while True:
            try:
                return table.add(pa.table({"key": keys, "vector": column}, schema))
            except RuntimeError as error:
                # It gives up after it has lost 20 races.
                if "Commit conflict" not in str(error):
                    raise

    yield commit


EXCLUSIVE: Opener = partial(ours, shared=False)
SHARED: Opener = partial(ours, shared=True)
PEERS: dict[str, Opener] = {"sqlite": sqlite, "lancedb": lancedb}
