"""kithdb as an algorithm of ann-benchmarks or VIBE. See README.md beside this file."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import kithdb

from ..base.module import BaseANN

METRICS = {
    "euclidean": "l2",
    "angular": "cosine",
    "cosine": "cosine",
    "normalized": "cosine",
    "ip": "dot",
    "dot": "dot",
}


class Kithdb(BaseANN):
    def __init__(self, metric: str, degree: int) -> None:
        self._metric: Any = METRICS[metric]
        self._index = f"graph:degree={degree}"
        self._effort = 0
        self._folder = TemporaryDirectory(prefix="kithdb-")

    def fit(self, vectors: Any) -> None:
        dim = vectors.shape[1]
        path = Path(self._folder.name, "store")
        self._store = kithdb.create(path, dim, self._metric, index=self._index)
        # Some of the sets hold zero vectors, which have no direction and so are nobody's neighbour.
        if self._metric == "cosine" and not (has_direction := vectors.any(axis=1)).all():
            self._store.load(has_direction.nonzero()[0], vectors[has_direction])
        else:
            self._store.load(range(len(vectors)), vectors)

    def set_query_arguments(self, effort: int) -> None:
        self._effort = effort

    def query(self, vector: Any, k: int) -> Any:
        if self._metric == "cosine" and not np.any(vector, axis=-1).all():
            # A zero query is as far from one row as from any other, so any direction will do.
            vector = np.where(np.any(vector, axis=-1, keepdims=True), vector, np.float32(1))
        return self._store.search(vector, k, effort=max(self._effort, k)).keys

    def batch_query(self, vectors: Any, k: int) -> None:
        self._found = self.query(vectors, k)

    def get_batch_results(self) -> Any:
        return self._found

    def done(self) -> None:
        self._store.close()
        self._folder.cleanup()

    def __str__(self) -> str:
        return f"kithdb({self._index}, effort={self._effort})"
