"""What a requested recall costs beside the least fixed effort that reaches it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import median

import kithdb
from kithbench.pace import FEWEST_QUERIES, asking, qps, race
from kithbench.promise import REQUESTS, Truth
from kithbench.report import table
from kithbench.rounds import median_ratio
from kithbench.targets import Verdict

LEAST_RATIO = 0.7
JUDGED_AT = 0.95
"""The recall at which the price has a target."""
EFFORT_TOLERANCE = 1.05
HOPELESS_SLOWDOWN = 1.5


@dataclass(frozen=True)
class Waste:
    k: int
    requested: float
    effort: int
    reached: bool
    """If not, this effort was already slower than the request, and `ratio` is a lower bound."""
    qps: dict[str, list[float]]
    ratio: float


def least_effort(lowest: int, suffices: Callable[[int], bool]) -> int:
    """By doubling and then halving the gap, to within EFFORT_TOLERANCE."""
    failed, enough = lowest - 1, lowest
    while not suffices(enough):
        failed, enough = enough, 2 * enough
    while enough > max(failed + 1, failed * EFFORT_TOLERANCE):
        middle = (failed + enough) // 2
        failed, enough = (failed, middle) if suffices(middle) else (middle, enough)
    return enough


def measure(
    store: kithdb.Store, truth: Truth, k: int, rounds: int, requests: Sequence[float] = REQUESTS
) -> Iterator[Waste]:
    queries = truth.queries(k)
    pilot = queries[:FEWEST_QUERIES]

    @cache
    def recall_at(effort: int) -> float:
        return float(truth.measure(store, k, effort=effort).mean())

    def compare(requested: float) -> Waste:
        request = asking(store, k, recall=requested)
        floor = qps(request, pilot) / HOPELESS_SLOWDOWN

        @cache
        def is_hopeless(effort: int) -> bool:
            # Twice, so that one stall of the machine does not end the search.
            fixed = asking(store, k, effort=effort)
            return effort >= len(store) or all(qps(fixed, pilot) < floor for _ in range(2))

        effort = least_effort(k, lambda at: is_hopeless(at) or recall_at(at) >= requested)
        speeds = race(
            {"request": request, "fixed": asking(store, k, effort=effort)}, queries, rounds
        )
        ratio = median_ratio(speeds["request"], speeds["fixed"])
        return Waste(k, requested, effort, recall_at(effort) >= requested, speeds, ratio)

    return (compare(requested) for requested in requests if requested <= 0.99)


def describe(wastes: list[Waste]) -> str:
    rows = [
        [
            f"k={waste.k}, R={waste.requested}",
            f"{'' if waste.reached else 'over '}{waste.effort}",
            *(f"{median(speeds):,.0f}" for speeds in waste.qps.values()),
            f"{'' if waste.reached else 'over '}{waste.ratio:.2f}x",
            "MISSED" if waste.requested == JUDGED_AT and waste.ratio < LEAST_RATIO else "",
        ]
        for waste in wastes
    ]
    return table(["Request", "Least effort", "Request, queries/s", "Fixed", "Ratio", ""], rows)


def verdict(name: str, wastes: list[Waste]) -> Verdict:
    worst = min((it for it in wastes if it.requested == JUDGED_AT), key=lambda waste: waste.ratio)
    target = f"A request has {LEAST_RATIO:.0%} of the least fixed effort's speed"
    found = f"{worst.ratio:.2f}x at k={worst.k}, R={worst.requested}"
    return Verdict(target, name, found, worst.ratio >= LEAST_RATIO)
