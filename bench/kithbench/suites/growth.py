"""How import time, search time and memory grow with the rows."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np

import kithdb
from kithbench import pace, store
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.command import watch
from kithbench.dataset import K
from kithbench.log import log
from kithbench.peers import BUILD_THREADS
from kithbench.report import Section, table
from kithbench.rounds import alternate

SHARES = (0.1, 0.3, 1)


@dataclass(frozen=True)
class Size:
    rows: int
    import_seconds: float
    import_peak_mib: float
    index_mib: float
    recall: float


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "sift", "to take the rows from")
    add_rounds(parser, 7)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data, sizes, trials = cache.dataset(arguments.set), [], {}
    with ExitStack() as stack:
        for rows in (round(share * len(data.base)) for share in SHARES):
            log.info("%s: importing %d rows", data.name, rows)
            path = stack.enter_context(cache.scratch())
            np.save(file := path.with_name("rows.npy"), data.base[:rows])
            cost = watch(
                "import", path, file, f"--metric={data.metric}", f"--threads={BUILD_THREADS}"
            )
            opened = stack.enter_context(kithdb.open(path, read_only=True))
            recall = opened.measure_recall(data.queries, K).mean
            sizes.append(Size(rows, *cost, store.index_bytes(path) / 2**20, recall))
            trials[f"{rows:,}"] = partial(pace.qps, pace.asking(opened), data.queries)
        speeds = alternate(trials, arguments.rounds)
    header = ["Rows", "Import, s", "Its peak memory, MiB", "Index, MiB", "Search, us", "Recall"]
    lines = [
        [
            name,
            f"{size.import_seconds:.1f}",
            f"{size.import_peak_mib:.0f}",
            f"{size.index_mib:.0f}",
            f"{1e6 / median(qps):.1f}",
            f"{size.recall:.3f}",
        ]
        for size, (name, qps) in zip(sizes, speeds.items(), strict=True)
    ]
    yield Section.of(data.name, [table(header, lines)], {"sizes": sizes, "qps": speeds}, [])
