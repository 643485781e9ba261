"""How a search went, and how good it was."""

from dataclasses import dataclass
from typing import Literal, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from kithdb import _kithdb
from kithdb._kithdb import Filter, Hits, Request
from kithdb._results import Watcher


@dataclass(frozen=True, slots=True)
class Step:
    """The search of one segment or tail."""

    segment: int | None
    """Its position in `Info.segments`, or None for a tail."""
    records: int
    eligible: int
    """The records that match the filter."""
    strategy: Literal["scan", "index", "index_then_scan", "srs"]
    effort: int | None
    """The effort with which the index was used, if it was."""
    examined: int
    """The rows whose compact codes were compared with the query."""
    measured: int
    """The rows whose stored vectors were."""


@dataclass(frozen=True, slots=True, eq=False)
class Explanation:
    """The hits of a search, with what was done to find them."""

    hits: Hits
    steps: list[Step]
    """One for each segment and tail, in the order searched."""


@dataclass(frozen=True, slots=True, eq=False)
class Verification:
    """One search beside the truth."""

    hits: Hits
    true_hits: int
    """How many of the hits are true neighbours or tie with one. They are the first so many."""
    missed: Hits
    """The true neighbours whose places the other hits have taken."""
    recall: float


@dataclass(frozen=True, slots=True, eq=False)
class Recall:
    """The recall of a search over many queries. A tie with the last true neighbour is a hit."""

    mean: float
    low: float
    """The lower end of a 95% confidence interval for the mean over all such queries."""
    high: float
    per_query: NDArray[np.float64]
    probes: list[int | str]
    """If stored records stood in for queries, the key of each; otherwise empty."""

    def __repr__(self) -> str:
        sample = f"{len(self.per_query)} {'probes' if self.probes else 'queries'}"
        return f"<kithdb.Recall: {self.mean:.4f} ({self.low:.4f} to {self.high:.4f}) on {sample}>"


class Truth:
    """Queries with their true neighbours at one moment. `Store.truth` makes it."""

    def __init__(self, found: _kithdb.Truth, k: SupportsIndex, filter: str | Filter | None) -> None:
        self._found, self._k, self._filter = found, k, filter

    def measure(
        self,
        index: str | None = None,
        threads: int | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        guarantee: tuple[float, float] | None = None,
        exact: bool = False,
        progress: Watcher = None,
    ) -> Recall:
        """Search for the queries with these arguments, and compare the hits with the truth."""
        request = Request(
            self._k, self._filter, index, threads, recall, effort, exact, None, guarantee
        )
        return Recall(**self._found.measure(request, progress))

    def __repr__(self) -> str:
        where = "" if self._filter is None else f", filter={self._filter!r}"
        return f"<kithdb.Truth: k={self._k}{where}>"
