"""The embedded stores that durable inserts are measured against.

Each takes batches, makes each one durable as far as its API allows, and returns when every row is
in an HNSW graph (M = 16, ef_construction = 100). It reports the rows that it says are indexed.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import kithdb
from kithbench.dataset import Vectors
from kithbench.peers import BUILD_THREADS

Batches = Sequence[tuple[range, Vectors]]
Ingest = Callable[[Path, int, Batches], int]


def ours(path: Path, dim: int, batches: Batches) -> int:
    with kithdb.create(path, dim, threads=BUILD_THREADS) as store:
        for keys, vectors in batches:
            store.put(keys, vectors)
        store.wait_idle()
        return sum(segment.records for segment in store.info().segments)


def qdrant_edge(path: Path, dim: int, batches: Batches) -> int:
    import qdrant_edge as edge

    path.mkdir()
    config = edge.EdgeConfig(
        vectors=edge.EdgeVectorParams(dim, edge.Distance.Euclid),
        hnsw_config=edge.HnswIndexConfig(16, 100, 10_000, max_indexing_threads=BUILD_THREADS),
    )
    shard = edge.EdgeShard.create(str(path), config)
    for keys, vectors in batches:
        points = [edge.Point(*point) for point in zip(keys, vectors.tolist(), strict=True)]
        shard.update(edge.UpdateOperation.upsert_points(points))
        shard.flush()
    shard.optimize()
    indexed: int = shard.info().indexed_vectors_count
    shard.close()
    return indexed


def zvec(path: Path, dim: int, batches: Batches) -> int:
    import zvec

    graph = zvec.HnswIndexParam(metric_type=zvec.MetricType.L2, m=16, ef_construction=100)
    field = zvec.VectorSchema("v", zvec.DataType.VECTOR_FP32, dim, index_param=graph)
    collection = zvec.create_and_open(str(path), zvec.CollectionSchema("rows", vectors=field))
    for keys, vectors in batches:
        pairs = zip(keys, vectors, strict=True)
        collection.insert([zvec.Doc(str(key), vectors={"v": vector}) for key, vector in pairs])
        collection.flush()
    collection.optimize()
    stats = collection.stats
    collection.close()
    return round(float(stats.doc_count * stats.index_completeness["v"]))


def lancedb(path: Path, dim: int, batches: Batches) -> int:
    import lancedb
    import pyarrow as pa
    from lancedb.index import HnswSq

    schema = pa.schema({"key": pa.int64(), "vector": pa.list_(pa.float32(), dim)})
    table = lancedb.connect(path).create_table("rows", schema=schema)
    for keys, vectors in batches:
        column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), dim)
        table.add(pa.table([pa.array(keys), column], schema=schema))
    table.create_index("vector", config=HnswSq(m=16, ef_construction=100))
    indexed: int = table.index_stats("vector_idx").num_indexed_rows
    return indexed


PEERS: dict[str, Ingest] = {"qdrant_edge": qdrant_edge, "zvec": zvec, "lancedb": lancedb}
"""By the name of the module."""
