"""Every index kind on each set, by `kithdb bench`, beside what the study of Li et al. found."""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kithbench import plot
from kithbench.arguments import add_sets, positive
from kithbench.cache import Cache
from kithbench.dataset import Vectors
from kithbench.log import log
from kithbench.peers import BUILD_THREADS
from kithbench.report import Section, table
from kithbench.targets import Verdict

LEVEL = 0.9
SIFT_MB = {
    "srs": 47, "qalsh": 318, "opq": 65, "napp": 119, "sh": 729, "nsh": 34, "agh": 65, "sgh": 65,
    "annoy": 572, "flann-kd": 274, "flann-hkm": 230, "vptree": 573, "hnsw": 589, "kgraph": 160,
    "sw": 236, "rct": 50,
}  # fmt: skip
"""The study's index sizes for a million SIFT descriptors, and so the bytes of a row."""
SIZE_ALLOWANCE = 1.25

Contender = Mapping[str, Any]
"""One of the `indexes` in the command's JSON."""


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_sets(parser, cache)
    parser.add_argument("--index", action="append", default=[], metavar="KIND", help="not all")
    parser.add_argument("--preset", choices=["paper", "finalists"], help="the paper's parameters")
    sample = "the most rows of a set (default: 1000000)"
    parser.add_argument("--sample", type=positive, default=10**6, metavar="ROWS", help=sample)
    budget = "for the indexes of each set (default: 7200)"
    parser.add_argument("--budget", type=positive, default=7200, metavar="SECONDS", help=budget)
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="also draw the curves")


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    studies = {}
    for name in arguments.sets:
        log.info("%s: building and searching each kind", name)
        flags = [f"--budget={arguments.budget}", f"--sample={arguments.sample}"]
        flags += [f"--index={kind}" for kind in arguments.index]
        flags += [f"--preset={arguments.preset}"] if arguments.preset else []
        data = cache.dataset(name)
        flags += [f"--metric={data.metric}", f"--recall={LEVEL}"]
        studies[name] = study = bench_command(cache, data.base, data.queries, flags)
        yield Section.of(name, [_describe(study)], study, list(_verdicts(name, study)))
    if arguments.plots:
        plot.draw_study(studies, arguments.plots / "kinds.svg")


def bench_command(cache: Cache, base: Vectors, queries: Vectors, flags: list[str]) -> Any:
    """The JSON of `kithdb bench`."""
    with cache.scratch() as path:
        np.save(rows_file := path.with_name("rows.npy"), base)
        np.save(query_file := path.with_name("queries.npy"), queries)
        line = [sys.executable, "-m", "kithdb", "bench", str(rows_file), f"--queries={query_file}"]
        line += [*flags, f"--threads={BUILD_THREADS}", "--json"]
        scratch = {**os.environ, "TMPDIR": str(path.parent)}
        return json.loads(subprocess.check_output(line, env=scratch))


def at_level(contender: Contender, level: float, figure: str) -> float | None:
    return next((at[figure] for at in contender["at_recall"] if at["recall"] == level), None)


def _describe(study: Any) -> str:
    def shown(figure: float | None, form: str) -> str:
        return "-" if figure is None else format(figure, form)

    def row(contender: Contender) -> list[str]:
        figures = {"speedup": ".3g", "examined": ".2%", "scored": ".2%", "page_speedup": ".2g"}
        return [
            contender["index"],
            *(shown(at_level(contender, LEVEL, name), form) for name, form in figures.items()),
            shown(contender["recall_at_speedup_50"], ".2f"),
            f"{contender['index_over_data']:.0%}",
            f"{contender['build_seconds']:.1f}",
            f"{contender['import_seconds']:.1f}",
        ]

    header = ["Kind", f"Speed-up at {LEVEL}", "Examined", "Scored", "By pages", "Recall at 50x"]
    header += ["Index over data", "Build, s", "Import, s"]
    skipped = [[it["index"], it["reason"], *[""] * (len(header) - 2)] for it in study["skipped"]]
    return table(header, [*map(row, study["indexes"]), *skipped])


def _verdicts(name: str, study: Any) -> Iterator[Verdict]:
    for contender in study["indexes"]:
        kind = contender["index"]
        if kind == "qalsh":
            best = max(point["recall"] for point in contender["curve"])
            yield Verdict(f"`qalsh` reaches recall {LEVEL}", name, f"{best:.3f}", best >= LEVEL)
        if name == "fashion":
            speedup = at_level(contender, LEVEL, "speedup") or 0
            target = f"Recall {LEVEL} faster than a plain scan"
            yield Verdict(target, f"{name}, {kind}", f"{speedup:.2f}x", speedup > 1)
        if name == "sift" and kind in SIFT_MB:
            ratio = contender["index_bytes"] / study["data"]["rows"] / SIFT_MB[kind]
            target = f"At most {SIZE_ALLOWANCE}x the study's index size"
            yield Verdict(target, f"{name}, {kind}", f"{ratio:.2f}x", ratio <= SIZE_ALLOWANCE)
