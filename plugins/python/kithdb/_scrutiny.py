"""How a search went, and how good it was."""

from dataclasses import dataclass, field
from typing import Any, Literal, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from kithdb import _kithdb
from kithdb._kithdb import Filter, Hits, Request
from kithdb._options import Accuracy, Arrangement, Unpack, checked
from kithdb._results import Watcher


@dataclass(frozen=True, slots=True)
class Step:
    """The search of one segment or tail."""

    segment: int | None
    """Its position in `Info.segments`, or None for a tail."""
    records: int
    eligible: int
    """The records that match the filter."""
    strategy: Literal[
        "scan", "index", "code_scan", "index_then_code_scan", "index_then_scan", "srs"
    ]
    effort: int | None
    """The effort with which the index was used, if it was."""
    examined: int
    """The rows whose compact codes were compared with the query."""
    measured: int
    """The rows whose stored vectors were."""
    stop: Literal[
        "confident",
        "effort",
        "guarantee",
        "no_rule",
        "exhausted",
        "unfamiliar",
        "scan_is_cheaper",
        "too_few_rows",
    ]
    """Why the search ended where it did."""


@dataclass(frozen=True, slots=True, eq=False)
class Explanation:
    """The hits of a search, with what was done to find them."""

    hits: Hits
    steps: list[Step]
    """One for each segment and tail, in the order searched."""
    advice: list[str] = field(default_factory=list)
    """Why comparisons of the filter can match no record, each with what to write instead."""


@dataclass(frozen=True, slots=True, eq=False)
class Verification:
    """One search beside the truth."""

    hits: Hits
    true_hits: int
    """How many of the hits are true neighbours or tie with one. They are the first so many."""
    missed: Hits
    """The true neighbours whose places the other hits have taken."""
    recall: float


@dataclass(frozen=True, slots=True)
class HardProbes:
    """The recall of one family of made-up queries, which are harder than the stored records."""

    family: str
    queries: int
    mean: float
    low: float
    high: float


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
    hard_probes: list[HardProbes]
    """In that case, the recall of each family of hard probes too."""

    def __repr__(self) -> str:
        text = f"{self.mean:.4f} ({self.low:.4f} to {self.high:.4f}) on {len(self.per_query)}"
        text += " probes" if self.probes else " queries"
        if self.hard_probes:
            worst = min(family.mean for family in self.hard_probes)
            text += f", and {worst:.4f} on the worst family of hard probes"
        return f"<kithdb.Recall: {text}>"


def recall_of(fields: dict[str, Any]) -> Recall:
    hard_probes = [HardProbes(**family) for family in fields.pop("hard_probes")]
    return Recall(**fields, hard_probes=hard_probes)


class Truth:
    """Queries with their true neighbours at one moment. `Store.truth` makes it."""

    def __init__(
        self,
        found: _kithdb.Truth,
        k: SupportsIndex,
        filter: str | Filter | None,
        arrangement: Arrangement,
    ) -> None:
        self._found, self._k, self._filter, self._arrangement = found, k, filter, arrangement

    def measure(
        self,
        index: str | None = None,
        threads: int | None = None,
        *,
        progress: Watcher = None,
        **accuracy: Unpack[Accuracy],
    ) -> Recall:
        """Search for the queries with these arguments, and compare the hits with the truth."""
        options = {**checked(accuracy, Accuracy), **self._arrangement}
        request = Request(self._k, self._filter, index, threads, **options)
        return recall_of(self._found.measure(request, progress))

    def __repr__(self) -> str:
        where = "" if self._filter is None else f", filter={self._filter!r}"
        return f"<kithdb.Truth: k={self._k}{where}>"
