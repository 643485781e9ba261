"""Recall over effort, and speed at a given recall."""

from collections.abc import Callable
from functools import partial
from math import prod

from kithbench.dataset import Dataset
from kithbench.peers import Search
from kithbench.rounds import seconds

EFFORTS = (10, 13, 16, 20, 26, 32, 42, 54, 70, 90, 120, 160, 220, 300, 420, 600, 900, 1400, 2200)

Curve = dict[int, float]
"""The recall at each effort, ascending."""


def sweep(search: Search, data: Dataset, until: float) -> Curve:
    """Raise the effort until the recall is reached, or the efforts run out. Nothing is timed."""
    curve = {}
    for effort in EFFORTS:
        curve[effort] = data.recall(search(data.queries, effort))
        if curve[effort] >= until:
            break
    return curve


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


def speed_trial(search: Search, data: Dataset, weights: dict[int, float]) -> Callable[[], float]:
    """Measures queries per second at a bracket's efforts, and interpolates on a log scale."""

    def speed(effort: int) -> float:
        return len(data.queries) / seconds(partial(search, data.queries, effort))

    return lambda: prod(speed(effort) ** weight for effort, weight in weights.items())
