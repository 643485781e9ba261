"""The libraries that kithdb is measured against, each with its settings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kithbench.dataset import K, Vectors

BUILD_THREADS = 2

Search = Callable[[Vectors, int], Any]
"""Finds the rows nearest to a batch of queries at some effort, on one thread."""


@dataclass(frozen=True)
class Peer:
    module: str
    """Imported before the clock starts."""
    build: Callable[[Vectors], Search]


def hnswlib_index(base: Vectors) -> Any:
    from hnswlib import Index

    index = Index("l2", base.shape[1])
    index.init_index(len(base), M=16, ef_construction=200)
    index.add_items(base, num_threads=BUILD_THREADS)
    return index


def hnswlib(base: Vectors) -> Search:
    index = hnswlib_index(base)

    def search(queries: Vectors, effort: int) -> Any:
        index.set_ef(effort)
        return index.knn_query(queries, K, num_threads=1)[0]

    return search


def faiss_hnsw_sq8(base: Vectors) -> Search:
    import faiss

    faiss.omp_set_num_threads(BUILD_THREADS)
    graph = faiss.IndexHNSWSQ(base.shape[1], faiss.ScalarQuantizer.QT_8bit, 16)
    graph.hnsw.efConstruction = 200
    index = faiss.IndexRefineFlat(graph)
    index.k_factor = 1.5
    index.train(base)
    index.add(base)

    def search(queries: Vectors, effort: int) -> Any:
        faiss.omp_set_num_threads(1)
        graph.hnsw.efSearch = effort
        return index.search(queries, K)[1]

    return search


def usearch(base: Vectors) -> Search:
    from usearch.index import Index

    index = Index(ndim=base.shape[1], metric="l2sq", dtype="bf16", expansion_add=200)
    index.add(np.arange(len(base)), base, threads=BUILD_THREADS)

    def search(queries: Vectors, effort: int) -> Any:
        index.expansion_search = effort
        return index.search(queries, K, threads=1).keys

    return search


def symphonyqg(base: Vectors, degree: int = 32, bits: int = 32) -> Search:
    from rabitqlib import SymqgIndex

    index = SymqgIndex(base.shape[1], nbits=bits, max_degree=degree, seed=1)
    index.add(base, num_threads=BUILD_THREADS)
    return lambda queries, effort: index.search(queries, K, effort, num_threads=1)[0]


PEERS = {
    "hnswlib": Peer("hnswlib", hnswlib),
    "faiss-hnsw-sq8": Peer("faiss", faiss_hnsw_sq8),
    "usearch": Peer("usearch.index", usearch),
    "symphonyqg": Peer("rabitqlib", symphonyqg),
    "symphonyqg-64": Peer("rabitqlib", partial(symphonyqg, degree=64)),
    "symphonyqg-8bit": Peer("rabitqlib", partial(symphonyqg, bits=8)),
}
