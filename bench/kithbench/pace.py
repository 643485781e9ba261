"""Queries per second on one thread, within a time cap."""

from collections.abc import Callable, Mapping
from functools import partial

import kithdb
from kithbench.dataset import K, Vectors
from kithbench.rounds import alternate, seconds

TRIAL_SECONDS = 0.15
PILOT_QUERIES = 8
FEWEST_QUERIES = 32

Ask = Callable[[Vectors], object]


def asking(
    store: kithdb.Store,
    k: int = K,
    filter: kithdb.Filter | None = None,
    recall: float | None = None,
    effort: int | None = None,
) -> Ask:
    return lambda queries: store.search(queries, k, filter, threads=1, recall=recall, effort=effort)


def qps(ask: Ask, queries: Vectors) -> float:
    return len(queries) / seconds(partial(ask, queries))


def queries_per_trial(speed: float) -> int:
    return max(int(TRIAL_SECONDS * speed), FEWEST_QUERIES)


def affordable(ask: Ask, queries: Vectors) -> Vectors:
    """As many of the first queries as fit in one trial."""
    return queries[: queries_per_trial(qps(ask, queries[:PILOT_QUERIES]))]


def race(asks: Mapping[str, Ask], queries: Vectors, rounds: int) -> dict[str, list[float]]:
    """The speed of each in alternating rounds, on the queries that the slowest can afford."""
    sample = min((affordable(ask, queries) for ask in asks.values()), key=len)
    return alternate({name: partial(qps, ask, sample) for name, ask in asks.items()}, rounds)
