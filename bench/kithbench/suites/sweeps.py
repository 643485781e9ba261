"""The study's finalists as k, the rows, the dimensions and the hardness of the queries grow."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from kithbench.arguments import add_names, positive, set_in
from kithbench.cache import Cache
from kithbench.log import log
from kithbench.report import Section, table
from kithbench.suites.study import at_level, bench_command

LEVEL = 0.8
SETTINGS = ("k", "rows", "dimensions", "harder")
DIMENSIONS = (25, 100, 400)


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    parser.add_argument("--set", type=set_in(cache), default="sift", metavar="SET")
    add_names(parser, "--settings", SETTINGS, "all")
    rows = "of the set; the sweep of rows has a quarter and four times as many (default: 40000)"
    parser.add_argument("--rows", type=positive, default=40_000, metavar="N", help=rows)
    parser.add_argument("--index", action="append", default=[], metavar="KIND", help="not all")


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data, rows = cache.dataset(arguments.set), arguments.rows
    values = {
        "k": (1, 20, 100),
        "rows": (rows // 4, rows, 4 * rows),
        "dimensions": DIMENSIONS,
        "harder": (0, 0.5, 1.5),
    }
    kinds = [f"--index={kind}" for kind in arguments.index] or ["--preset=finalists"]
    for setting in arguments.settings:
        log.info("sweeping %s", setting)
        base, queries = data.base, data.queries
        if setting == "dimensions":
            # As in the paper, data with no structure.
            noise = np.random.default_rng(0).standard_normal((rows + 200, max(DIMENSIONS)), "f4")
            base, queries = noise[200:], noise[:200]
        flags = [f"--sweep={setting}={','.join(map(str, values[setting]))}", f"--sample={rows}"]
        series = bench_command(cache, base, queries, [*flags, *kinds, f"--recall={LEVEL}"])
        yield Section.of(setting, [_describe(series)], series, [])


def _describe(series: Any) -> str:
    def cell(study: Any, name: str) -> str:
        contender = next((it for it in study["indexes"] if it["index"] == name), None)
        speedup = contender and at_level(contender, LEVEL, "speedup")
        return f"{speedup:.3g}" if speedup else "-"

    studies = series["studies"]
    names = sorted({it["index"] for study in studies for it in study["indexes"]})
    lines = [[name, *(cell(study, name) for study in studies)] for name in names]
    for figure in ("relative_contrast", "lid"):
        lines.append([figure, *(f"{study['data'][figure]:.2f}" for study in studies)])
    return table([f"Speed-up at {LEVEL}", *(f"{value:g}" for value in series["values"])], lines)
