"""How long a durable commit takes during a compaction, beside one on a quiet store."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count
from statistics import median
from time import perf_counter, sleep

import numpy as np

import kithdb
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset
from kithbench.log import log
from kithbench.peers import BUILD_THREADS
from kithbench.report import Section, table
from kithbench.rounds import median_ratio
from kithbench.targets import Verdict

QUIET_SECONDS = 10.0
PAUSE = 0.001
"""Between commits. A writer that never pauses would be measuring its own seals."""


@dataclass(frozen=True)
class Latencies:
    seconds: float
    commits: int
    median_ms: float
    p99_ms: float
    longest_ms: float


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "sift", "to compact")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    rows, dim = data.base.shape
    quiet, busy, keys = [], [], count(rows)
    with (
        cache.scratch() as path,
        kithdb.create(path, dim, data.metric, threads=BUILD_THREADS) as store,
        ThreadPoolExecutor(1) as pool,
    ):
        store.load(range(rows), data.base)
        for number in range(arguments.rounds):
            log.info("%s: round %d", data.name, number + 1)
            store.wait_idle()
            quiet.append(_commit_until(store, data, keys, _after(QUIET_SECONDS)))
            compaction = pool.submit(store.compact)
            busy.append(_commit_until(store, data, keys, compaction.done))
            compaction.result()

    ratio = median_ratio([it.p99_ms for it in busy], [it.p99_ms for it in quiet])
    share = max(it.longest_ms / 1000 / it.seconds for it in busy)
    verdicts = [
        Verdict("The 99th percentile is within 10x", data.name, f"{ratio:.1f}x", ratio <= 10),
        Verdict("No commit waits for a tenth of it", data.name, f"{share:.1%}", share < 0.1),
    ]
    header = ["Store", "Seconds", "Commits", "Median, ms", "99th percentile, ms", "Longest, ms"]
    lines = [_line("Quiet", quiet), _line("Compacting", busy)]
    figures = {"quiet": quiet, "compacting": busy}
    yield Section.of(f"{data.name}, {rows:,} rows", [table(header, lines)], figures, verdicts)


def _after(seconds: float) -> Callable[[], bool]:
    end = perf_counter() + seconds
    return lambda: perf_counter() > end


def _commit_until(
    store: kithdb.Store, data: Dataset, keys: Iterator[int], is_over: Callable[[], bool]
) -> Latencies:
    start, took = perf_counter(), list[float]()
    while not (took and is_over()):
        key, before = next(keys), perf_counter()
        store.put(key, data.base[key % len(data.base)])
        took.append(1000 * (perf_counter() - before))
        sleep(PAUSE)
    middle, high, longest = np.percentile(took, [50, 99, 100]).tolist()
    return Latencies(perf_counter() - start, len(took), middle, high, longest)


def _line(name: str, rounds: list[Latencies]) -> list[str]:
    return [
        name,
        f"{median(it.seconds for it in rounds):.0f}",
        f"{median(it.commits for it in rounds):,.0f}",
        f"{median(it.median_ms for it in rounds):.2f}",
        f"{median(it.p99_ms for it in rounds):.2f}",
        f"{max(it.longest_ms for it in rounds):.0f}",
    ]
