"""Searches and commits through the RocksDB plug-in, beside a standalone store and RocksDB alone."""

import json
import os
import subprocess
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median

from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.report import Section, table
from kithbench.rounds import median_ratio
from kithbench.targets import Verdict

ROOT = Path(__file__).parents[3]
SEARCH_MUST = 0.95
COMMIT_MUST = 0.5


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to commit and search")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    library = subprocess.check_output([ROOT / "scripts/build-rocksdb"], text=True).strip()
    environment = {**os.environ, "ROCKSDB_LIB_DIR": library, "ROCKSDB_STATIC": "1"}
    with cache.scratch() as path:
        data.base.tofile(rows := path.with_name("rows"))
        data.queries.tofile(queries := path.with_name("queries"))
        line = ["cargo", "bench", "--quiet", "--locked", "-p", "kithdb-rocksdb", "--bench=measure"]
        line += [
            "--",
            *map(str, (path.parent, rows, queries, data.base.shape[1], arguments.rounds)),
        ]
        figures = json.loads(subprocess.check_output(line, cwd=ROOT, env=environment))
    yield judge(data.name, figures)


def judge(name: str, figures: Sequence[tuple[str, Mapping[str, list[float]]]]) -> Section:
    lines, verdicts = [], []
    for what, rates in figures:
        ours, baseline = rates["plug-in"], rates["baseline"]
        ratio = median_ratio(ours, baseline)
        lines.append([what, f"{median(ours):,.0f}", f"{median(baseline):,.0f}", f"{ratio:.2f}x"])
        must, target = COMMIT_MUST, f"Commits run at {COMMIT_MUST}x the rate of RocksDB alone"
        if what == "search":
            must, target = SEARCH_MUST, f"Search runs at {SEARCH_MUST}x a standalone store's speed"
        verdicts.append(Verdict(target, f"{name}, {what}", f"{ratio:.2f}x", ratio >= must))
    header = ["Queries or rows a second", "Plug-in", "Baseline", "Ratio"]
    return Section.of(name, [table(header, lines)], figures, verdicts)
