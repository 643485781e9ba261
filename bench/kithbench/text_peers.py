"""The engines that search by words, each with English stems, positions and its defaults."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import kithdb
from kithbench.dataset import K, Vectors
from kithbench.peers import BUILD_THREADS
from kithbench.rounds import seconds


@dataclass(frozen=True)
class Engine:
    """Its searches give the row numbers of the best K."""

    words: Callable[[str], Sequence[int]]
    """Takes words, "phrases" and +required ones."""
    hybrid: Callable[[Vectors, str], Sequence[int]] | None
    text_bytes: int
    text_seconds: float
    """To index the words, durably."""


def bare(question: str) -> str:
    """Without the signs that a query parser would take for syntax."""
    return " ".join(re.findall(r"\w+", question.lower()))


def ours(path: Path, texts: Sequence[str], vectors: Vectors) -> Engine:
    with kithdb.create(path, vectors.shape[1], "cosine", threads=BUILD_THREADS) as store:
        store.load(range(len(texts)), vectors, ({"body": text} for text in texts))
        before, took = store.info().disk_bytes, seconds(lambda: store.add_text_index("body"))
        size = store.info().disk_bytes - before
    store = kithdb.open(path, read_only=True, threads=1)
    return Engine(
        lambda query: store.search_text(query, K).keys.tolist(),
        lambda vector, query: store.search_hybrid(vector, query, K).keys.tolist(),
        size,
        took,
    )


def tantivy(path: Path, texts: Sequence[str], vectors: Vectors) -> Engine:
    """One thread writes one segment, where a document's number is its row. No key is stored."""
    import tantivy

    builder = tantivy.SchemaBuilder()
    builder.add_text_field("body", stored=False, tokenizer_name="en_stem")
    path.mkdir()
    index = tantivy.Index(builder.build(), str(path))

    def write() -> None:
        writer = index.writer(3_000_000_000, 1)
        for text in texts:
            writer.add_document(tantivy.Document(body=text))
        writer.commit()
        writer.wait_merging_threads()

    took = seconds(write)
    index.reload()
    searcher = index.searcher()
    if searcher.num_segments != 1:
        raise SystemExit("tantivy has made several segments; use fewer passages")

    def words(query: str) -> list[int]:
        # Counting the matches would turn its pruning off.
        found = searcher.search(index.parse_query(query, ["body"]), K, count=False)
        return [address.doc for _, address in found.hits]

    return Engine(words, None, _bytes(path), took)


def lancedb(path: Path, texts: Sequence[str], vectors: Vectors) -> Engine:
    """Only a large table gets an index of its vectors, as LanceDB advises."""
    os.environ["LANCEDB_LOG"] = "error"  # Or each hybrid search warns of a coming change.
    import lancedb
    import pyarrow as pa
    from lancedb.index import FTS, HnswSq

    column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
    rows = pa.table({"key": np.arange(len(texts)), "body": texts, "vector": column})
    table = lancedb.connect(path).create_table("rows", rows)
    before = _bytes(path)
    took = seconds(lambda: table.create_index("body", config=FTS(with_position=True)))
    size = _bytes(path) - before
    if len(texts) >= 100_000:
        table.create_index("vector", config=HnswSq("cosine", m=16, ef_construction=100))

    def keys(query: Any) -> list[int]:
        return list(query.limit(K).to_arrow()["key"].to_pylist())

    def hybrid(vector: Vectors, query: str) -> list[int]:
        both = table.search(query_type="hybrid").vector(vector).text(query)
        return keys(both.distance_type("cosine").select(["key"]))

    def words(query: str) -> list[int]:
        return keys(table.search(query, query_type="fts").select(["key", "_score"]))

    return Engine(words, hybrid, size, took)


def _bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


PEERS = {"tantivy": tantivy, "lancedb": lancedb}
