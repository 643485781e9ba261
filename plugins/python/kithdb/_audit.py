"""What a store finds when it checks the queries that it is asked."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Audit: TypeAlias = Literal["off", "watch", "correct"] | None


@dataclass(frozen=True, slots=True)
class LiveRecall:
    """The recall of the live queries, from a random sample of them."""

    mean: float
    """Of the latest audited queries. It is NaN until the first audit."""
    low: float
    high: float
    """The ends of a 95% confidence interval for the mean."""
    queries: int
    """How many queries these figures are of: at most 1,000."""
    asked: float
    """The mean recall that they asked for."""
    worst_share: float
    """The share of them that found fewer than half of their neighbours."""
    audited: int
    """All the queries that have been audited since the store was opened."""
    boost: float
    """The factor by which `audit="correct"` now raises the effort."""
    time_share: float
    """The time spent auditing, over that spent searching."""
