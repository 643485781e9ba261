"""Timing in alternating rounds.

A shared machine changes speed from one moment to the next. Contenders that run back to back meet
the same machine, so the ratio within a round holds steady where the timings do not.
"""

from collections.abc import Callable, Mapping, Sequence
from statistics import median
from time import perf_counter


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def alternate(trials: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """The figures of each trial, one per round. Every other round runs in reverse order."""
    figures: dict[str, list[float]] = {name: [] for name in trials}
    for number in range(rounds):
        for name in list(trials)[:: -1 if number % 2 else 1]:
            figures[name].append(trials[name]())
    return figures


def median_ratio(ours: Sequence[float], theirs: Sequence[float]) -> float:
    return median(a / b for a, b in zip(ours, theirs, strict=True))
