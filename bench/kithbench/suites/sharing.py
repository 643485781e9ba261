"""Commits and searches of several processes in one store, beside SQLite's WAL mode and LanceDB."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from threading import Barrier
from time import perf_counter

import kithdb
from kithbench.arguments import add_names, add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import K, Vectors
from kithbench.log import log
from kithbench.report import Section, table
from kithbench.rounds import alternate, median_ratio, seconds
from kithbench.targets import Verdict
from kithbench.writers import EXCLUSIVE, PEERS, SHARED, Opener

BATCH_ROWS = (1, 100)
PROCESSES = 4
SECONDS = 2.0
BASELINE = "exclusive"


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to commit and search")
    add_names(parser, "--peers", PEERS, "all")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    contenders = {BASELINE: (EXCLUSIVE, 1)}
    for name, opener in {"shared": SHARED, **{it: PEERS[it] for it in arguments.peers}}.items():
        contenders |= {f"{name}, {count}": (opener, count) for count in (1, PROCESSES)}
    context = get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(PROCESSES, context) as pool:

        def rate(opener: Opener, processes: int, rows: int) -> float:
            os.sync()  # Or one contender would pay for what another left unwritten.
            with cache.scratch() as path:
                with opener(path, data.base.shape[1]):
                    pass
                start = manager.Barrier(processes)
                work = partial(_commit, opener, path, data.base[:10_000], rows, start, SECONDS)
                return sum(pool.map(work, range(processes)))

        for rows in BATCH_ROWS:
            log.info("committing %d at a time", rows)
            trials = {name: partial(rate, *it, rows) for name, it in contenders.items()}
            targets = {"shared, 1": 0.8, f"shared, {PROCESSES}": 1.0}
            yield _section(f"Commits of {rows}", alternate(trials, arguments.rounds), targets)
    rates = _searches(cache, data.base, data.queries, arguments.rounds)
    yield _section("Searches", rates, {name: 0.9 for name in rates if name != BASELINE})


def _commit(
    opener: Opener,
    path: Path,
    vectors: Vectors,
    rows: int,
    start: Barrier,
    time: float,
    number: int,
) -> float:
    """This process's commits a second, while all are at it."""
    try:
        with opener(path, vectors.shape[1]) as commit:
            start.wait()
            began, commits = perf_counter(), 0
            while (took := perf_counter() - began) < time:
                key, first = (number << 32) + commits * rows, commits * rows % (len(vectors) - rows)
                commit(range(key, key + rows), vectors[first : first + rows])
                commits += 1
            start.wait()
    except Exception:
        log.exception("a writer has failed")
        start.abort()  # Or the others would wait for ever.
        raise
    return commits / took


def _searches(cache: Cache, base: Vectors, queries: Vectors, rounds: int) -> dict[str, list[float]]:
    """One at a time on one thread, in copies of one store that nobody is writing."""
    with ExitStack() as stack:
        first, second, third = (stack.enter_context(cache.scratch()) for _ in range(3))
        with kithdb.create(first, base.shape[1]) as store:
            store.load(range(len(base)), base)
            store.backup(second)
            store.backup(third)
        stores = {
            BASELINE: kithdb.open(first),
            "shared": kithdb.open(second, shared=True),
            "following a writer": kithdb.open(second, read_only=True, follow=True),
            "following, with no writer": kithdb.open(third, read_only=True, follow=True),
        }

        def rate(store: kithdb.Store) -> float:
            return len(queries) / seconds(lambda: [store.search(query, K) for query in queries])

        trials = {name: partial(rate, stack.enter_context(it)) for name, it in stores.items()}
        alternate(trials, 1)  # To fill the caches.
        return alternate(trials, 4 * rounds)


def _section(title: str, rates: dict[str, list[float]], targets: Mapping[str, float]) -> Section:
    ratios = {name: median_ratio(own, rates[BASELINE]) for name, own in rates.items()}
    lines = [[name, f"{median(rates[name]):,.0f}", f"{it:.2f}x"] for name, it in ratios.items()]
    verdicts = [
        Verdict(
            f"{name}: {least}x an exclusive store",
            title,
            f"{ratios[name]:.2f}x",
            ratios[name] >= least,
        )
        for name, least in targets.items()
    ]
    return Section.of(title, [table(["", "A second", "Over exclusive"], lines)], rates, verdicts)
