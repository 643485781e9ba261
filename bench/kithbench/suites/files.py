"""Time and memory of importing and exporting each format, at a usual size and at ten times it."""

import shutil
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from kithbench.arguments import add_names, add_rounds, positive
from kithbench.cache import Cache
from kithbench.command import watch
from kithbench.dataset import Vectors
from kithbench.formats import WRITERS
from kithbench.log import log
from kithbench.report import Section, table
from kithbench.targets import Verdict

EXPORTS = ("npy", "parquet", "jsonl", "csv")
GROWTH = 10
SLACK = 1.5
"""How much faster than the file a cost may grow, for the noise of timing."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mib: float
    file_mib: float


Costs = dict[str, list[Cost]]
"""For each format, at the usual size and at the large one."""


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_names(parser, "--formats", WRITERS, "all")
    usual = "of the usual size (default: %(default)s)"
    parser.add_argument("--rows", type=positive, default=50_000, metavar="N", help=usual)
    parser.add_argument("--dim", type=positive, default=384, metavar="N", help=usual)
    add_rounds(parser, 1)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    shape = (GROWTH * arguments.rows, arguments.dim)
    vectors = np.random.default_rng(0).standard_normal(shape, np.float32)
    costs: dict[str, Costs] = {"Reading": {}, "Import": {}, "Export": {}}
    for name in arguments.formats:
        for rows in (arguments.rows, len(vectors)):
            log.info("%s: %d rows", name, rows)
            for work, cost in _measure(cache, name, vectors[:rows], arguments.rounds):
                costs[work].setdefault(name, []).append(cost)
    for work, by_format in costs.items():
        title = f"{work}, {arguments.rows:,} and {len(vectors):,} x {arguments.dim}"
        verdicts = [_verdict(work, name, *pair) for name, pair in by_format.items()]
        yield Section.of(title, [_table(by_format)], by_format, verdicts)


def _measure(cache: Cache, name: str, vectors: Vectors, rounds: int) -> Iterator[tuple[str, Cost]]:
    with cache.scratch() as store:
        file, one_row = store.with_name(f"rows.{name}"), store.with_name("one.npy")
        WRITERS[name](file, vectors)

        def cost(*words: str | Path, is_new: bool = False) -> Cost:
            runs = []
            for _ in range(rounds):
                if is_new:
                    shutil.rmtree(store)
                runs.append(watch(*words))
            seconds, peaks = zip(*runs, strict=True)
            return Cost(median(seconds), max(peaks), file.stat().st_size / 2**20)

        # Searching a store of one record for nothing leaves only the reading.
        np.save(one_row, vectors[:1])
        watch("import", store, one_row)
        yield "Reading", cost("search", store, "--queries", file, "-k0", "--threads=1", "--json")
        yield "Import", cost("import", store, file, "--index=flat", is_new=True)
        if name in EXPORTS:
            yield "Export", cost("export", store, file)


def _table(costs: Costs) -> str:
    rows = [
        [
            name,
            f"{usual.file_mib:,.0f}, {large.file_mib:,.0f}",
            f"{usual.seconds:.2f}, {large.seconds:.2f}",
            f"{usual.peak_mib:,.0f}, {large.peak_mib:,.0f}",
        ]
        for name, (usual, large) in costs.items()
    ]
    return table(["Format", "File, MiB", "Seconds", "Peak anonymous memory, MiB"], rows)


def _verdict(work: str, name: str, usual: Cost, large: Cost) -> Verdict:
    time, memory = large.seconds / usual.seconds, large.peak_mib / usual.peak_mib
    found = f"{time:.1f}x the time, {memory:.1f}x the memory"
    met = time <= SLACK * GROWTH and memory <= GROWTH
    return Verdict(f"{work} grows in step with the file", name, found, met)
