"""Recall, speed and disk after replacing and deleting, and latency beside a writer."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from time import perf_counter

import numpy as np

import kithdb
from kithbench import promise, wear
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K, Vectors
from kithbench.log import log
from kithbench.promise import Audit
from kithbench.report import Section, table
from kithbench.rounds import seconds
from kithbench.targets import Verdict
from kithbench.wear import Wear, in_batches

REPLACEMENTS = 5
DELETED_SHARES = (0.5, 0.9, 0.99)
BATCH_ROWS = 100


@dataclass(frozen=True)
class Latency:
    searches: int
    median_ms: float
    p99_ms: float
    longest_ms: float

    @classmethod
    def of(cls, store: kithdb.Store, queries: Vectors, goes_on: Callable[[int], bool]) -> "Latency":
        """Of one search after another, while `goes_on` says so, given how many there have been."""
        times: list[float] = []
        while not times or goes_on(len(times)):
            query = queries[len(times) % len(queries)]
            times.append(1000 * seconds(partial(store.search, query, K)))
        return cls(len(times), *np.percentile(times, [50, 99, 100]).tolist())


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "fashion", "to churn")
    parser.add_argument(
        "--seconds", type=float, default=12, help="of searching beside a writer (default: 12)"
    )
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    changes: dict[str, Callable[[kithdb.Store], None]] = {
        f"replaced {REPLACEMENTS} times": partial(_replace, data),
        **{f"{share:.0%} deleted": partial(_delete, share) for share in DELETED_SHARES},
    }
    for what, change in changes.items():
        name = f"{data.name}, {what}"
        log.info("%s: changing and measuring", name)
        with cache.copy(data) as path, kithdb.open(path) as store:
            change(store)
            audit = Audit.at_once(name, store, data.queries)
            store.wait_idle()
            worn = Wear.of(name, store, cache, data.queries, arguments.rounds)
        speed, disk = worn.speed_ratio, worn.disk_ratio
        verdicts = [
            audit.verdict(),
            Verdict("At least half a fresh import's speed", name, f"{speed:.2f}x", speed >= 0.5),
            Verdict("At most twice a fresh import's disk", name, f"{disk:.2f}x", disk <= 2),
        ]
        parts = [promise.describe([audit]), wear.describe([worn])]
        yield Section.of(name, parts, {"at_once": audit, "settled": worn}, verdicts)
    yield _beside_a_writer(cache, data, arguments.seconds)


def _replace(data: Dataset, store: kithdb.Store) -> None:
    """Each pass deals all the vectors out to the keys anew."""
    rng, rows = np.random.default_rng(7), len(data.base)
    for _ in range(REPLACEMENTS):
        dealt = rng.permutation(rows)
        for keys in in_batches(rng.permutation(rows), BATCH_ROWS):
            store.put(keys, data.base[dealt[keys]])


def _delete(share: float, store: kithdb.Store) -> None:
    doomed = np.random.default_rng(8).permutation(len(store))[: round(share * len(store))]
    for keys in in_batches(doomed, BATCH_ROWS):
        store.delete(keys)


def _beside_a_writer(cache: Cache, data: Dataset, duration: float) -> Section:
    log.info("%s: searching beside a writer", data.name)
    with cache.copy(data) as path, kithdb.open(path) as store, ThreadPoolExecutor(1) as pool:
        store.search(data.queries)  # Verifies the pages that the timed searches will touch.
        idle = Latency.of(store, data.queries, lambda searches: searches < 5 * len(data.queries))
        writer = pool.submit(_write_flat_out, store, data, duration)
        busy = Latency.of(store, data.queries, lambda _: not writer.done())
        written = writer.result()
    rows = [
        [
            name,
            f"{at.searches:,}",
            *(f"{ms:.3f}" for ms in (at.median_ms, at.p99_ms, at.longest_ms)),
        ]
        for name, at in (("No writer", idle), (f"{written:,.0f} rows/s written", busy))
    ]
    text = table(["", "Searches", "Median, ms", "99th percentile", "Longest"], rows)
    figures = {"idle": idle, "busy": busy, "rows_per_second": written}
    return Section.of(f"{data.name}: latency", [text], figures, [])


def _write_flat_out(store: kithdb.Store, data: Dataset, duration: float) -> float:
    """Returns the rows written per second."""
    batches = cycle(in_batches(np.random.default_rng(9).permutation(len(data.base)), BATCH_ROWS))
    start, rows = perf_counter(), 0
    while perf_counter() - start < duration:
        keys = next(batches)
        store.put(keys, data.base[keys])
        rows += len(keys)
    return rows / (perf_counter() - start)
