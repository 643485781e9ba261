"""The libraries that filtered search is measured against."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kithbench.dataset import K, Vectors
from kithbench.peers import BUILD_THREADS, Hnswlib

Mask = NDArray[np.bool_]
Search = Callable[[Vectors, int], Any]
"""Finds the rows nearest to a batch of queries at some effort, on one thread."""
Restrict = Callable[[Mask], Search]
"""Prepares, untimed, a search among the rows that the mask allows."""


def faiss_flat(base: Vectors) -> Restrict:
    import faiss

    index = faiss.IndexFlatL2(base.shape[1])
    index.add(base)
    return _with_bitmap(index, lambda selector, _: faiss.SearchParameters(sel=selector))


def faiss_hnsw(base: Vectors) -> Restrict:
    import faiss

    faiss.omp_set_num_threads(BUILD_THREADS)
    index = faiss.IndexHNSWFlat(base.shape[1], 16)
    index.hnsw.efConstruction = 200
    index.add(base)
    return _with_bitmap(
        index, lambda selector, effort: faiss.SearchParametersHNSW(sel=selector, efSearch=effort)
    )


def _with_bitmap(index: Any, parameters: Callable[[Any, int], Any]) -> Restrict:
    import faiss

    def restrict(mask: Mask) -> Search:
        selector = faiss.IDSelectorBitmap(np.packbits(mask, bitorder="little"))

        def search(queries: Vectors, effort: int) -> Any:
            faiss.omp_set_num_threads(1)
            return index.search(queries, K, params=parameters(selector, effort))[1]

        return search

    return restrict


def hnswlib(base: Vectors) -> Restrict:
    index = Hnswlib().build(base, "l2")

    def restrict(mask: Mask) -> Search:
        # It takes only a Python callable. This one runs no bytecode.
        allows = mask.tolist().__getitem__

        def search(queries: Vectors, effort: int) -> Any:
            index.set_ef(effort)
            try:
                return index.knn_query(queries, K, num_threads=1, filter=allows)[0].astype(np.int64)
            except RuntimeError:  # How it says that some query found fewer than K rows.
                return np.full((len(queries), K), -1)

        return search

    return restrict


# The scan is first: its speed tells when to give up on a graph.
PEERS = {"faiss-flat": faiss_flat, "faiss-hnsw": faiss_hnsw, "hnswlib": hnswlib}
