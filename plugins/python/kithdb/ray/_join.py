"""Searching for every row of a Ray Dataset."""

from typing import Any

import numpy as np
import pyarrow as pa
import ray

from kithdb.errors import ArgumentError
from kithdb.ray._collection import Collection

COLUMNS = ("neighbour", "distance", "rank")


def search_dataset(
    collection: Collection,
    queries: "ray.data.Dataset",
    k: int = 10,
    *,
    vector: str = "vector",
    within: float | None = None,
    batch_size: int = 1024,
    **search: Any,
) -> "ray.data.Dataset":
    """A row for each hit of each query: the query's other columns, then `neighbour` (the hit's
    key), `distance`, and `rank` from 0. It is lazy, so consume it while the collection is served.

    Args:
        vector: The column of queries.
        within: Leave out the hits that are farther than this.
        batch_size: The queries that are sent to the shards at once.
        search: For `Collection.search`, such as `recall`, `exact` or `filter`.
    """
    if "metadata" in search:
        raise ArgumentError("the hits' metadata is not joined; get it with Collection.get_many")
    key_type = pa.uint64() if collection._layout.keys == "int" else pa.string()

    def join(batch: pa.Table) -> pa.Table:
        if vector not in batch.column_names:
            raise ArgumentError(f"there is no column {vector!r}; choose from {batch.column_names}")
        if taken := set(COLUMNS) & set(batch.column_names):
            raise ArgumentError(f"the queries already have a column {min(taken)!r}; rename it")
        hits = collection.search(batch[vector], k, **search)
        rows, ranks = np.nonzero(hits.distances <= (np.inf if within is None else within))
        found = (pa.array(hits.keys[rows, ranks], key_type), hits.distances[rows, ranks], ranks)
        own = {name: batch[name].take(rows) for name in batch.column_names if name != vector}
        return pa.table({**own, **dict(zip(COLUMNS, found, strict=True))})

    return queries.map_batches(join, batch_size=batch_size, batch_format="pyarrow")
