"""The recall contract: a requested recall is reached on held-out queries, at every k."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import kithdb
from kithbench.dataset import ROUNDING, Vectors
from kithbench.report import table
from kithbench.targets import Verdict

REQUESTS = (0.8, 0.9, 0.95, 0.99, 0.999)
QUERIES_AT = {1: 1000, 10: 1000, 100: 300, 1000: 100}
"""The most queries for each k. With more neighbours, a query's recall varies less."""

Floats = NDArray[np.float64]


class Truth:
    """The distance of each query's k-th true neighbour, by one exact search of each query."""

    def __init__(
        self, store: kithdb.Store, queries: Vectors, filter: kithdb.Filter | None = None
    ) -> None:
        self.filter = filter
        self._queries = queries
        self._matches = store.count(filter)
        self._distances: list[Floats] = []
        for k in sorted(QUERIES_AT, reverse=True):
            rest = self.queries(k)[len(self._distances) :]
            self._distances.extend(store.search(rest, k, filter, exact=True).distances)

    def queries(self, k: int) -> Vectors:
        return self._queries[: QUERIES_AT[k]]

    def recalls(self, k: int, found: Floats) -> Floats:
        """For the first queries, from the distances that they found. A tie counts as a hit."""
        wanted = min(k, self._matches)
        last = np.array([distances[wanted - 1] for distances in self._distances[: len(found)]])
        shares: Floats = (found <= (last + ROUNDING * abs(last))[:, None]).sum(axis=1) / wanted
        return shares

    def measure(
        self, store: kithdb.Store, k: int, recall: float | None = None, effort: int | None = None
    ) -> Floats:
        hits = store.search(self.queries(k), k, self.filter, recall=recall, effort=effort)
        return self.recalls(k, hits.distances)


@dataclass(frozen=True)
class Cell:
    k: int
    requested: float
    queries: int
    mean: float
    bound: float

    @classmethod
    def of(cls, k: int, requested: float, recalls: Floats, shifted: bool = False) -> "Cell":
        """Queries are `shifted` if they are of another kind than the stored rows."""
        slack = (0.01 if requested < 0.99 else 0.005) if shifted else 0
        error = float(recalls.std(ddof=1) / np.sqrt(len(recalls)))
        return cls(k, requested, len(recalls), float(recalls.mean()), requested - slack - 2 * error)

    @property
    def margin(self) -> float:
        return self.mean - self.bound

    def __str__(self) -> str:
        return f"k={self.k}, R={self.requested}: {self.mean:.4f} against {self.bound:.4f}"


@dataclass(frozen=True)
class Audit:
    """Every cell of the contract, on one store."""

    name: str
    records: int
    segments: int
    tail_records: int
    cells: list[Cell]

    @classmethod
    def of(cls, name: str, store: kithdb.Store, truth: Truth) -> "Audit":
        info = store.info()
        cells = [
            Cell.of(k, requested, truth.measure(store, k, recall=requested))
            for k in QUERIES_AT
            for requested in REQUESTS
        ]
        return cls(name, store.count(truth.filter), len(info.segments), info.tail_records, cells)

    @classmethod
    def at_once(cls, name: str, writer: kithdb.Store, queries: Vectors) -> "Audit":
        """Of a store as it is now, which a reader keeps while background work moves on."""
        with kithdb.open(writer.path, read_only=True) as reader:
            return cls.of(name, reader, Truth(reader, queries))

    @property
    def worst(self) -> Cell:
        return min(self.cells, key=lambda cell: cell.margin)

    @property
    def failures(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.margin < 0]

    def verdict(self) -> Verdict:
        found = f"worst margin {self.worst.margin:+.4f}"
        return Verdict("The recall contract holds", self.name, found, not self.failures)


def describe(audits: Sequence[Audit]) -> str:
    """A line for each store, and one for each cell that fails."""
    rows = []
    for audit in audits:
        shape = [f"{count:,}" for count in (audit.records, audit.segments, audit.tail_records)]
        rows.append([audit.name, *shape, f"{audit.worst.margin:+.4f}", str(audit.worst)])
        for cell in audit.failures:
            rows.append(["  FAILS", "", "", "", f"{cell.margin:+.4f}", str(cell)])
    return table(["Store", "Records", "Segments", "In the tail", "Worst margin", "At"], rows)
