"""Recall over effort, and speed at a given recall."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from kithbench.dataset import Dataset, Vectors
from kithbench.peers import Ask
from kithbench.rounds import seconds

EFFORTS = (10, 13, 16, 20, 26, 32, 42, 54, 70, 90, 120, 160, 220, 300, 420, 600, 900, 1400, 2200)
PILOT_QUERIES = 20

Curve = dict[int, float]
"""The recall at each effort, ascending."""

Asking = Callable[[int, int, int], Ask]
"""Readies a contender for some k, effort and number of threads."""


@dataclass(frozen=True)
class Point:
    effort: int
    recall: float
    qps: float
    """Of one batch, timed once."""


def sweep(
    asking: Asking, data: Dataset, queries: Vectors, k: int, until: float, slowest_qps: float
) -> Iterator[Point]:
    """Raises the effort until the recall is reached, or the speed falls below `slowest_qps`."""
    for effort in (k, *(effort for effort in EFFORTS if effort > k)):
        ask, pilot = asking(k, effort, 1), queries[:PILOT_QUERIES]
        if len(pilot) / min(seconds(partial(ask, pilot)) for _ in range(2)) < slowest_qps:
            return
        recall = data.recall(ask(queries))
        yield Point(effort, recall, len(queries) / seconds(partial(ask, queries)))
        if recall >= until:
            return


def bracket(curve: Curve, level: float) -> dict[int, float]:
    """The efforts on either side of a recall, with their weights; none if it is never reached."""
    below = None
    for effort, recall in curve.items():
        if recall >= level:
            if below is None:
                return {effort: 1.0}
            share = (level - curve[below]) / (recall - curve[below])
            return {below: 1 - share, effort: share}
        below = effort
    return {}
