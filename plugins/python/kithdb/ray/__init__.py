"""Collections that are sharded over a Ray cluster: `pip install kithdb[ray]`.

    kithdb.ray.write(dataset, "/shared/notes", shards=8, metric="cosine")
    with kithdb.ray.serve("/shared/notes") as collection:
        hits = collection.search(queries, k=10)

Each shard is an ordinary store, in a folder that every node can reach.
"""

from kithdb.ray._collection import Collection, Hits, ShardError, serve
from kithdb.ray._join import search_dataset
from kithdb.ray._write import write

__all__ = ["Collection", "Hits", "ShardError", "search_dataset", "serve", "write"]
