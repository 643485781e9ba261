"""The in-memory libraries that kithdb is measured against, each with its settings."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from kithbench.dataset import K, Metric, Vectors

BUILD_THREADS = 2

Ask = Callable[[Vectors], Any]
"""Finds the rows nearest to each of a batch of queries."""


class Peer(Protocol):
    @property
    def module(self) -> str:
        """Imported before the clock starts."""

    def build(self, base: Vectors, metric: Metric) -> Any: ...

    def save(self, index: Any, path: Path) -> None: ...

    def load(self, path: Path, dim: int, metric: Metric) -> Any: ...

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        """Sets the knobs, which hold until the next call."""


class Hnswlib:
    module = "hnswlib"

    def build(self, base: Vectors, metric: Metric) -> Any:
        index = self._empty(base.shape[1], metric)
        index.init_index(len(base), M=16, ef_construction=200)
        index.add_items(base, num_threads=BUILD_THREADS)
        return index

    def save(self, index: Any, path: Path) -> None:
        index.save_index(str(path))

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        index = self._empty(dim, metric)
        index.load_index(str(path))
        return index

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        index.set_ef(effort)
        return lambda queries: index.knn_query(queries, k, threads)[0]

    def _empty(self, dim: int, metric: Metric) -> Any:
        from hnswlib import Index

        return Index("ip" if metric == "dot" else metric, dim)


@dataclass(frozen=True)
class Faiss:
    recipe: str
    """For FAISS's index factory. It may name `dim`, `half` of it, and a number of `lists`."""
    refined: Callable[[int, int], float] = lambda k, effort: 1.5 * k
    """How many rows are ranked again on their f32 vectors."""
    module = "faiss"

    def build(self, base: Vectors, metric: Metric) -> Any:
        import faiss

        faiss.omp_set_num_threads(BUILD_THREADS)
        rows, dim = base.shape
        recipe = self.recipe.format(dim=dim, half=dim // 2, lists=int(3 * rows**0.5))
        measure = faiss.METRIC_INNER_PRODUCT if metric == "dot" else faiss.METRIC_L2
        index = faiss.index_factory(dim, recipe, measure)
        if hasattr(self._core(index), "hnsw"):
            self._core(index).hnsw.efConstruction = 200
        index.train(base[:120_000])
        index.add(base)
        return index

    def save(self, index: Any, path: Path) -> None:
        import faiss

        faiss.write_index(index, str(path))

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        import faiss

        return faiss.read_index(str(path))

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        import faiss

        faiss.omp_set_num_threads(threads)
        core = self._core(index)
        if core is not index:
            index.k_factor = self.refined(k, effort) / k
        if hasattr(core, "hnsw"):
            core.hnsw.efSearch = effort
        if hasattr(core, "nprobe"):
            core.nprobe = (effort - k) // 3 + 1
        return lambda queries: index.search(queries, k)[1]

    def _core(self, index: Any) -> Any:
        import faiss

        return faiss.downcast_index(index.base_index) if hasattr(index, "base_index") else index


class USearch:
    module = "usearch.index"

    def build(self, base: Vectors, metric: Metric) -> Any:
        from usearch.index import Index

        measure = "ip" if metric == "dot" else "l2sq"
        index = Index(ndim=base.shape[1], metric=measure, dtype="bf16", expansion_add=200)
        index.add(np.arange(len(base)), base, threads=BUILD_THREADS)
        return index

    def save(self, index: Any, path: Path) -> None:
        index.save(str(path))

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        from usearch.index import Index

        return Index.restore(str(path))

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        index.expansion_search = effort
        return lambda queries: index.search(queries, k, threads=threads).keys


@dataclass(frozen=True)
class SymphonyQG:
    degree: int
    bits: int
    module = "rabitqlib"

    def build(self, base: Vectors, metric: Metric) -> Any:
        from rabitqlib import SymqgIndex

        measure = "ip" if metric == "dot" else metric
        index = SymqgIndex(
            base.shape[1], nbits=self.bits, max_degree=self.degree, metric=measure, seed=1
        )
        index.add(base, num_threads=BUILD_THREADS)
        return index

    def save(self, index: Any, path: Path) -> None:
        index.save(path)

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        from rabitqlib import SymqgIndex

        return SymqgIndex.load(path)

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        return lambda queries: index.search(queries, k, effort, num_threads=threads)[0]


@dataclass(frozen=True)
class Glass:
    codes: str
    module = "glass"

    def build(self, base: Vectors, metric: Metric) -> Any:
        import glass

        glass.set_num_threads(BUILD_THREADS)
        index = glass.Index("HNSW", self._measure(metric), quant="SQ8U", R=32, L=200)
        return index.build(base), base

    def save(self, index: Any, path: Path) -> None:
        # Its searcher has no file, and is made from the graph and the vectors.
        graph, base = index
        path.mkdir()
        graph.save(str(path / "graph"))
        np.save(path / "base.npy", base)

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        import glass

        graph, base = glass.Graph(str(path / "graph")), np.load(path / "base.npy")
        searcher = glass.Searcher(graph, base, self._measure(metric), self.codes, "FP16")
        searcher.set_ef(32)
        searcher.optimize(1)
        return searcher

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        index.set_ef(effort)
        return lambda queries: index.batch_search(queries, k, threads)[0].reshape(-1, k)

    def _measure(self, metric: Metric) -> str:
        return "IP" if metric == "dot" else "L2"


class Scann:
    module = "scann"

    def build(self, base: Vectors, metric: Metric) -> Any:
        from scann import scann_ops_pybind

        # Its best methods need inner products, which order rows of unit length as distances do.
        by_product = metric == "dot" or np.allclose(np.linalg.norm(base, axis=1), 1, atol=1e-3)
        builder = scann_ops_pybind.builder(base, K, "dot_product" if by_product else "squared_l2")
        builder.set_n_training_threads(BUILD_THREADS)
        spill = 1.5 if by_product else None
        builder.tree(int(3 * len(base) ** 0.5), 10, quantize_centroids=True, soar_lambda=spill)
        builder.score_ah(2, anisotropic_quantization_threshold=0.2 if by_product else np.nan)
        return builder.reorder(100).build()

    def save(self, index: Any, path: Path) -> None:
        path.mkdir()
        index.serialize(str(path), relative_path=True)

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        from scann import scann_ops_pybind

        return scann_ops_pybind.load_searcher(str(path))

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        leaves = max((effort - k + K) // 2, 1)
        return lambda queries: index.search_batched(queries, k, 2 * k + effort, leaves)[0]


class Annoy:
    module = "annoy"
    TREES = 32

    def build(self, base: Vectors, metric: Metric) -> Any:
        index = self._empty(base.shape[1], metric)
        for row, vector in enumerate(base):
            index.add_item(row, vector.tolist())
        index.build(self.TREES, n_jobs=BUILD_THREADS)
        return index

    def save(self, index: Any, path: Path) -> None:
        index.save(str(path))

    def load(self, path: Path, dim: int, metric: Metric) -> Any:
        index = self._empty(dim, metric)
        index.load(str(path), prefault=True)
        return index

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        # It has no batch, and reads a list much faster than an array.
        return lambda queries: np.array(
            [index.get_nns_by_vector(query, k, search_k=effort) for query in queries.tolist()]
        )

    def _empty(self, dim: int, metric: Metric) -> Any:
        from annoy import AnnoyIndex

        return AnnoyIndex(dim, "dot" if metric == "dot" else "euclidean")


class FaissMultiIndex(Faiss):
    """Its effort is the number of codes that are scanned."""

    def asking(self, index: Any, k: int, effort: int, threads: int) -> Ask:
        import faiss

        ask = super().asking(index, k, effort, threads)
        lists = faiss.extract_index_ivf(index)
        # Enough cells for so many codes: those near a query hold more rows than the mean.
        lists.nprobe = min(effort * lists.nlist // lists.ntotal + 1, lists.nlist)
        lists.max_codes = effort
        return ask


PEERS: dict[str, Peer] = {
    # The fastest come first, so that slow ones are dropped early in a sweep.
    "symphonyqg-8bit": SymphonyQG(degree=32, bits=8),
    "symphonyqg": SymphonyQG(degree=32, bits=32),
    "symphonyqg-64": SymphonyQG(degree=64, bits=32),
    "glass": Glass("SQ4U"),
    "glass-8bit": Glass("SQ8U"),
    "scann": Scann(),
    "faiss-pq": Faiss("PQ{dim}x4fs,RFlat", lambda k, effort: effort),
    "faiss-ivf-sq8": Faiss("IVF{lists},SQ8,RFlat"),
    "faiss-ivf-pq": Faiss("IVF{lists},PQ{half}x4fsr,RFlat", lambda k, effort: 2 * k + effort),
    "faiss-hnsw-sq8": Faiss("HNSW16,SQ8,RFlat"),
    "faiss-flat": Faiss("Flat"),
    "hnswlib": Hnswlib(),
    "usearch": USearch(),
}

NAMESAKES: dict[str, tuple[str, Peer]] = {
    "hnsw": ("hnswlib", Hnswlib()),
    "annoy": ("annoy", Annoy()),
    "opq": ("faiss-opq", FaissMultiIndex("OPQ32_128,IMI2x6,PQ32,RFlat", lambda k, effort: 4 * k)),
}
"""For some of kithdb's kinds, the library that is known for the same method."""
