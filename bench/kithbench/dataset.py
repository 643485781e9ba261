"""A data set on disk, and the judging of answers against its truth.

A set is three files: NAME.base.npy and NAME.query.npy (float32), and NAME.truth.npy with the 100
nearest base rows of each query, in float64. The metric is `dot` if the name ends in "-dot", and
otherwise `l2`. A set whose name ends in "-questions" has the base of the set without that ending.
"""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from kithbench.sources import Split

K = 10
TRUTH_DEPTH = 100
# Two float64 sums of the same terms differ by far less than this, relatively.
ROUNDING = 1e-9

Metric = Literal["l2", "cosine", "dot"]
Vectors = NDArray[np.float32]
Rows = NDArray[np.integer[Any]]
"""For each query, the numbers of some base rows."""


class Dataset:
    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.base_name = _base_name(name)
        self.metric = _metric(name)
        self.base: Vectors = np.load(_file(folder, self.base_name, "base"))
        self.queries: Vectors = np.load(_file(folder, name, "query"))
        truth = np.load(_file(folder, name, "truth"))
        self._true_distances = np.sort(self._distances(truth))

    def recall(self, found: Rows) -> float:
        """The share of true neighbours found. A row that ties with the k-th counts as one."""
        rows, k = np.sort(found), found.shape[1]
        kth = self._true_distances[: len(found), k - 1 : k]
        near = self._distances(rows) <= kth + ROUNDING * np.abs(kth)
        near[:, 1:] &= rows[:, 1:] != rows[:, :-1]
        return float(near.mean())

    def is_exact(self, found: Rows, reported: NDArray[np.float64]) -> bool:
        """Whether these are the nearest rows, in order, and were reported at their distances."""
        truth = self._true_distances[:, : found.shape[1]]
        return self.recall(found) == 1 and all(
            np.allclose(distances, truth, rtol=ROUNDING, atol=0)
            for distances in (self._distances(found), reported)
        )

    def _distances(self, found: Rows) -> NDArray[np.float64]:
        return distances_to(self.base, self.queries[: len(found)], found, self.metric)


def distances_to(
    base: Vectors, queries: Vectors, found: Rows, metric: Metric = "l2"
) -> NDArray[np.float64]:
    """From each query to its rows. Some peers pad with rows that do not exist."""
    distances = np.full(found.shape, np.inf)
    for query, rows, out in zip(queries, found, distances, strict=True):
        real = (rows >= 0) & (rows < len(base))
        vectors = base[rows[real]].astype(np.float64)
        out[real] = -vectors @ query if metric == "dot" else np.linalg.norm(vectors - query, axis=1)
    return distances


def exists(folder: Path, name: str) -> bool:
    return _file(folder, name, "truth").exists()


def save(folder: Path, name: str, split: Split) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    base, queries = (np.ascontiguousarray(part, np.float32) for part in split)
    if _base_name(name) == name:
        np.save(_file(folder, name, "base"), base)
    np.save(_file(folder, name, "query"), queries)
    # The truth marks the set as complete, so it appears last and whole.
    draft = _file(folder, name, "draft")
    np.save(draft, _nearest(base, queries, _metric(name)))
    draft.replace(_file(folder, name, "truth"))


def _base_name(name: str) -> str:
    return name.removesuffix("-questions")


def _metric(name: str) -> Metric:
    return "dot" if name.endswith("-dot") else "l2"


def _file(folder: Path, name: str, part: str) -> Path:
    return folder / f"{name}.{part}.npy"


def _nearest(base: Vectors, queries: Vectors, metric: Metric) -> Rows:
    wide = base.astype(np.float64)
    squares = np.einsum("ij,ij->i", wide, wide) if metric == "l2" else 0
    rows = []
    for block in np.array_split(queries.astype(np.float64), 10):
        for distances in squares - 2 * block @ wide.T:
            best = np.argpartition(distances, TRUTH_DEPTH)[:TRUTH_DEPTH]
            rows.append(best[np.argsort(distances[best], kind="stable")])
    return np.array(rows, np.int64)
