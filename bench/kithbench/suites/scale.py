"""Ten times a set's rows, within a memory budget, and searched from a cold cache."""

import shutil
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import kithdb
from kithbench import cold, pace, promise
from kithbench.arguments import add_rounds, add_set, positive
from kithbench.cache import Cache
from kithbench.command import watch
from kithbench.dataset import Dataset, Vectors
from kithbench.log import log
from kithbench.peers import BUILD_THREADS
from kithbench.promise import Audit, Truth
from kithbench.report import Section, table
from kithbench.rounds import alternate, median_ratio, seconds
from kithbench.targets import Verdict


@dataclass(frozen=True)
class Cost:
    rows: int
    seconds: float
    peak_mb: float


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "sift", "to grow")
    parser.add_argument("--times", type=positive, default=10, help="its growth (default: 10)")
    parser.add_argument(
        "--memory", type=positive, default=1000, metavar="MB", help="(default: 1000)"
    )
    add_rounds(parser, 7)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data, budget = cache.dataset(arguments.set), arguments.memory
    rows, flags = len(data.base), [f"--memory={budget}MB", f"--threads={BUILD_THREADS}"]
    total = rows * arguments.times

    def cost(rows: int, *words: str | Path) -> Cost:
        log.info("%s: %s of %d rows", data.name, words[0], rows)
        took, peak_mib = watch(*words)
        return Cost(rows, took, peak_mib * 2**20 / 1e6)

    with cache.scratch() as small, cache.scratch() as large:
        (parts := small.with_name("parts")).mkdir()
        copies = grow(cache, data)
        for number in range(arguments.times):
            np.save(parts / f"part-{number}.npy", next(copies))
        held_out = next(copies)[: len(data.queries)].copy()
        del copies
        costs = {
            "import, small": cost(rows, "import", small, parts / "part-0.npy", *flags),
            "import": cost(total, "import", large, parts, *flags),
        }
        shutil.rmtree(parts)
        costs["compact"] = cost(total, "compact", large, *flags)
        costs["fsck"] = cost(total, "fsck", large)
        costs["export"] = cost(total, "export", large, large.with_name("rows.npy"))
        large.with_name("rows.npy").unlink()
        yield _building(data.name, costs, budget)
        yield _searching(data, held_out, small, large, arguments.rounds)


def grow(cache: Cache, data: Dataset) -> Iterator[Vectors]:
    """The rows, and then copies in which each has moved towards a random one of its 20 nearest, and
    by the difference of two others. So a copy lies along the data, about as far off as a neighbour.
    """
    yield data.base
    rng, (rows, dim) = np.random.default_rng(9), data.base.shape
    with cache.empty(dim) as store:
        store.load(range(rows), data.base)
        near = store.search(data.base, 21, recall=0.8).keys[:, 1:]
    while True:
        a, b, c = (data.base[near[range(rows), rng.integers(0, 20, rows)]] for _ in range(3))
        moved = data.base + rng.random((rows, 1), np.float32) * (a - data.base) + 0.7 * (b - c)
        yield np.clip(moved, data.base.min(), data.base.max())


def _building(name: str, costs: dict[str, Cost], budget: int) -> Section:
    unit = costs["import, small"].seconds / costs["import, small"].rows
    lines, verdicts = [], []
    for what, cost in costs.items():
        ratio = cost.seconds / cost.rows / unit
        lines.append(
            [what, f"{cost.rows:,}", f"{cost.seconds:.0f}", f"{ratio:.2f}x", f"{cost.peak_mb:.0f}"]
        )
        if what in ("import", "compact"):
            peak = cost.peak_mb
            verdicts.append(Verdict(f"At most {budget} MB", what, f"{peak:.0f}", peak <= budget))
            verdicts.append(Verdict("At most 3x the time a row", what, f"{ratio:.2f}x", ratio <= 3))
    header = ["", "Rows", "Seconds", "A row's time over the first", "Peak anonymous memory, MB"]
    return Section.of(f"{name}, building", [table(header, lines)], costs, verdicts)


def _searching(data: Dataset, held_out: Vectors, small: Path, large: Path, rounds: int) -> Section:
    # A grown row has near relatives and the set's own queries have none, so those are harder.
    training, queries = np.array_split(data.queries, 2)
    with kithdb.open(large) as many:
        truth = Truth(many, queries)
        audits = [Audit.of("Held-out rows", many, Truth(many, held_out))]
        shifted = Audit.of("The set's queries, uncalibrated (no target)", many, truth)
        many.calibrate(training)
        audits.append(Audit.of("The set's queries, calibrated", many, truth))
    del many, truth  # Pages that are still mapped cannot be evicted.
    open_ms = 1000 * median(seconds(lambda: kithdb.open(large).close()) for _ in range(rounds))
    speeds = _speeds({"small": small, "large": large}, queries, rounds)
    ratio = median_ratio(speeds["large"], speeds["small"])
    sizes = {file.suffix: file.stat().st_size for file in large.iterdir() if file.suffix}
    hot = sizes[".index"] + sizes[".codes"]

    colds = {
        "Everything evicted": cold.evicted(large, queries, "*"),
        "Vectors and keys evicted": cold.evicted(large, queries, "*.records"),
    }
    if figures := cold.capped(large, queries, limit := hot + max(hot // 10, 64 << 20)):
        colds[f"Capped at {limit / 1e6:,.0f} MB"] = figures
    lines = [
        [name, f"{it.median_ms:.2f}", f"{it.p99_ms:.1f}", f"{it.pages:.0f}"]
        for name, it in colds.items()
    ]
    parts = [
        promise.describe([*audits, shifted]),
        f"Warm: {median(speeds['large']):,.0f} queries/s, {ratio:.2f}x the small store's.",
        table(["Cold", "Median, ms", "99th percentile", "Pages read a query"], lines),
        table(["File", "MB"], [[kind, f"{size / 1e6:,.0f}"] for kind, size in sizes.items()]),
    ]
    verdicts = [
        *(audit.verdict() for audit in audits),
        Verdict("Opening takes under 100 ms", data.name, f"{open_ms:.1f}", open_ms < 100),
        Verdict("A third of the small store's speed", data.name, f"{ratio:.2f}x", ratio >= 1 / 3),
    ]
    found = dict(contract=[*audits, shifted], qps=speeds, open_ms=open_ms, cold=colds, bytes=sizes)
    return Section.of(f"{data.name}, searching", parts, found, verdicts)


def _speeds(paths: dict[str, Path], queries: Vectors, rounds: int) -> dict[str, list[float]]:
    with ExitStack() as stack:
        stores = {name: stack.enter_context(kithdb.open(path)) for name, path in paths.items()}
        trials = {name: partial(pace.qps, pace.asking(it), queries) for name, it in stores.items()}
        return alternate(trials, rounds)
