"""Writing a Ray Dataset to a new collection.

Each block is split by key, and one task for each shard imports its pieces. Every attempt of such a
task builds in a folder of its own, and only the folders of those that returned are published. So a
retry can neither lose a record nor double one.
"""

import shutil
import uuid
from collections.abc import Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import ray

import kithdb
from kithdb._convert import Block, items
from kithdb._results import Dtype, Metric
from kithdb._tables import metadata_rows
from kithdb._vectors import floats
from kithdb.errors import ArgumentError, Error, StorageError
from kithdb.ray._layout import FILE, KeyType, Layout, partition, taken

JOB_PREFIX = "shards-"


def write(
    dataset: "ray.data.Dataset",
    path: str | PathLike[str],
    shards: int,
    *,
    key: str = "key",
    vector: str = "vector",
    metadata: Sequence[str] | None = None,
    metric: Metric = "l2",
    dtype: Dtype = "f32",
    index: str = "graph",
    threads: int = 1,
    memory: int | None = None,
) -> int:
    """Build a collection from a Dataset, and return its number of records. It appears whole or not
    at all. Where a key repeats, its last row wins; but Ray Data may reorder blocks unless its
    execution option `preserve_order` is set.

    Args:
        dataset: It is materialised first.
        path: A new or empty folder, which has the same path on every node.
        shards: The number of stores. It cannot be changed later.
        key: The column of keys: integers or strings.
        vector: The column of vectors.
        metadata: The columns to keep as metadata; all the others unless told.
        threads: The processors that each shard's build reserves and uses.
        memory: The bytes that each reserves and keeps to; see `kithdb.open`.

    The other arguments are those of `kithdb.create`. Bits are taken as packed if the first row has
    more than zeros and ones.
    """
    root = Path(path).absolute()
    if not isinstance(shards, int) or shards < 1:
        raise ArgumentError(f"shards must be a whole number from 1 up, not {shards!r}")
    # What a killed job has left is no obstacle.
    if root.is_file() or any(not it.name.startswith(JOB_PREFIX) for it in root.glob("*")):
        raise taken(root)
    dataset = dataset.materialize()
    blocks = dataset.to_arrow_refs()
    dim, key_type, fields = _survey(dataset, blocks, key, vector, metadata, dtype)
    settings: dict[str, Any] = dict(dim=dim, metric=metric, keys=key_type, dtype=dtype, index=index)
    settings.update(threads=threads, memory=memory, background=False)

    (job := root / f"{JOB_PREFIX}{uuid.uuid4().hex[:12]}").mkdir(parents=True)
    builds: list[Any] = []
    try:
        # With a spare result, since Ray does not wrap a single one in a list.
        split = ray.remote(_split).options(num_returns=shards + 1)
        pieces = [split.remote(it, key, vector, fields, key_type, shards) for it in blocks]
        build = ray.remote(_build).options(num_cpus=threads, memory=memory)
        for shard in range(shards):
            builds.append(build.remote(job, shard, [piece[shard] for piece in pieces], settings))
        names, counts = zip(*ray.get(builds), strict=True)
        Layout(dim, key_type, [f"{job.name}/{name}" for name in names], dtype).publish(root, job)
    except BaseException as error:
        for task in builds:
            ray.cancel(task, force=True)
        # Publishing may have got as far as the link.
        if not ((root / FILE).exists() and job.name in (root / FILE).read_text()):
            shutil.rmtree(job, ignore_errors=True)
        if isinstance(cause := getattr(error, "cause", None), Error):
            raise cause from error
        raise
    for attempt in job.iterdir():
        if attempt.name not in names:
            shutil.rmtree(attempt, ignore_errors=True)
    return int(sum(counts))


def _survey(
    dataset: "ray.data.Dataset",
    blocks: list[Any],
    key: str,
    vector: str,
    metadata: Sequence[str] | None,
    dtype: Dtype,
) -> tuple[int, KeyType, list[str]]:
    """The dimension, the type of the keys, and the columns of metadata."""
    if not dataset.count():
        raise ArgumentError("the dataset has no rows, and so no dimension; give it at least one")
    first = dataset.take_batch(1, batch_format="pyarrow")
    # Blocks need not agree on their columns, and the dataset's schema may be that of the first.
    names = ray.remote(_column_names)
    of_blocks = [it for it in ray.get([names.remote(block) for block in blocks]) if it]
    columns = list(dict.fromkeys(chain.from_iterable(of_blocks)))
    for name in (key, vector, *(metadata or ())):
        if name not in columns or (
            name in (key, vector) and any(name not in it for it in of_blocks)
        ):
            raise ArgumentError(
                f"the dataset has no column {name!r}, or not in every block; "
                f"name key=, vector= and metadata= among {columns}"
            )
    others = [name for name in columns if name not in (key, vector)]
    key_type: KeyType = "str" if isinstance(first[key][0].as_py(), str) else "int"
    row = floats(vector, first[vector])
    dim = row.shape[-1] * (8 if dtype == "bit" and row.max() > 1 else 1)
    return dim, key_type, others if metadata is None else list(metadata)


def _column_names(block: Any) -> list[str]:
    return list(block.column_names) if block.num_rows else []


def _split(
    block: Any, key: str, vector: str, fields: list[str], key_type: KeyType, shards: int
) -> list[Block | None]:
    if not block.num_rows:
        return [None] * (shards + 1)
    keys, vectors = block[key].to_pylist(), floats(vector, block[vector])
    fields = [name for name in fields if name in block.column_names]
    metadata: Any = items(metadata_rows(block.select(fields))) if fields else None
    pieces: list[Block | None] = [
        ([keys[row] for row in rows], vectors[rows], metadata and [metadata[row] for row in rows])
        for rows in partition(keys, key_type, shards)
    ]
    return [*pieces, None]


def _build(
    job: Path, shard: int, pieces: list[Any], settings: Mapping[str, Any]
) -> tuple[str, int]:
    """Returns the folder of this attempt, and its number of records."""
    if not job.is_dir():
        raise StorageError(f"this node does not see {job}; put it on storage that all nodes share")
    name = f"{shard:04}-{uuid.uuid4().hex[:12]}.kith"
    with kithdb.create(job / name, **settings) as store:
        # One at a time, so that a shard need not fit in this node's memory.
        store.load_blocks(block for piece in pieces if (block := ray.get(piece)) is not None)
        return name, len(store)
