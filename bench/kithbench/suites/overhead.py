"""What a Python call with one query adds to the same search made from Rust."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kithdb
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import K, Vectors
from kithbench.report import Section, table
from kithbench.rounds import alternate
from kithbench.targets import Verdict
from kithdb._kithdb import Request, time_searches

MOST_MICROSECONDS = 3
RECALL = 0.95
FEW_ROWS = 100
"""So few that the search is short, and its jitter does not drown the difference."""
RUST = "Rust"
JUDGED = ("f32, keys", "f64, keys")


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to search")
    add_rounds(parser, 41)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    with cache.fresh(data.base[:FEW_ROWS]) as few:
        yield _measure(f"{data.name}, {FEW_ROWS} rows", few, data.queries, arguments.rounds)
    with kithdb.open(cache.imported(data), read_only=True) as whole:
        yield _measure(data.name, whole, data.queries, arguments.rounds)


def _measure(name: str, store: kithdb.Store, queries: Vectors, rounds: int) -> Section:
    request = Request(K, recall=RECALL)
    rows = list(np.asarray(queries))
    # This also verifies the pages that the searches touch, before any timing.
    nearest = sum(store.search(row, K, recall=RECALL).distances[0] for row in rows)
    if not np.isclose(time_searches(store, queries, request)[1], nearest, rtol=1e-9):
        raise SystemExit(f"{name}: Rust and Python did not make the same searches")

    trials: dict[str, Callable[[], float]] = {
        RUST: lambda: time_searches(store, queries, request)[0],
        "f32, keys": partial(_keys, store, rows),
        "f64, keys": partial(_keys, store, list(np.asarray(queries, np.float64))),
        "f32, keys and distances": partial(_keys_and_distances, store, rows),
        "list, keys": partial(_keys, store, queries.tolist()),
    }
    timings = alternate(trials, rounds)
    micros = {way: np.array(seconds) * 1e6 / len(rows) for way, seconds in timings.items()}
    added = {way: (micros[way] - micros[RUST]).tolist() for way in trials if way != RUST}

    header = ["Query, and what is read", "Call, us", "Added, us", "Middle half of the rounds"]
    lines = [[RUST, f"{median(micros[RUST]):.2f}", "", ""]] + [
        [way, f"{median(micros[way]):.2f}", f"{median(more):.2f}", _middle_half(more)]
        for way, more in added.items()
    ]
    worst = max(median(added[way]) for way in JUDGED)
    target = f"A call with one query adds under {MOST_MICROSECONDS} microseconds"
    verdict = Verdict(target, name, f"{worst:.2f}", worst < MOST_MICROSECONDS)
    figures = {"rust_us": micros[RUST].tolist(), "added_us": added}
    return Section.of(name, [table(header, lines)], figures, [verdict])


def _keys(store: kithdb.Store, queries: list[NDArray[Any]] | list[list[float]]) -> float:
    start = perf_counter()
    for query in queries:
        _ = store.search(query, K, recall=RECALL).keys
    return perf_counter() - start


def _keys_and_distances(store: kithdb.Store, queries: list[NDArray[Any]]) -> float:
    start = perf_counter()
    for query in queries:
        hits = store.search(query, K, recall=RECALL)
        _ = hits.keys, hits.distances
    return perf_counter() - start


def _middle_half(figures: list[float]) -> str:
    low, high = np.quantile(figures, [0.25, 0.75])
    return f"{low:.2f} to {high:.2f}"
