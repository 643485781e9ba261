"""Recall on queries that are unlike the stored vectors, before and after calibrating."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from math import isqrt
from statistics import median

import numpy as np

import kithdb
from kithbench import promise, sources
from kithbench.arguments import add_names, add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K, Vectors
from kithbench.log import log
from kithbench.pace import asking, race
from kithbench.promise import Audit, Truth
from kithbench.report import Section, table
from kithbench.rounds import median_ratio, seconds

CASES = ("words", "transposed", "inverted")


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_names(parser, "--cases", CASES, "all")
    add_set(parser, cache, "--images", "fashion", "of square images to transpose and invert")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for case in arguments.cases:
        data = cache.dataset("wordnet" if case == "words" else arguments.images)
        yield _measure(cache, data, case, _shifted(cache, data, case), arguments.rounds)


def _shifted(cache: Cache, data: Dataset, case: str) -> Vectors:
    if case == "words":
        return cache.queries("wordnet-words", sources.wordnet_words)
    if case == "inverted":
        inverted: Vectors = data.base.max() - data.queries
        return inverted
    count, dim = data.queries.shape
    return data.queries.reshape(count, isqrt(dim), -1).transpose(0, 2, 1).reshape(count, dim)


def _measure(cache: Cache, data: Dataset, case: str, queries: Vectors, rounds: int) -> Section:
    name = f"{data.name}, {case}"
    log.info("%s: measuring and calibrating", name)
    examples, held_out = np.array_split(queries, 2)
    with (
        cache.copy(data) as path,
        kithdb.open(path) as calibrated,
        kithdb.open(cache.imported(data), read_only=True) as plain,
    ):
        took = seconds(lambda: calibrated.calibrate(examples))
        truth = Truth(plain, held_out)
        stores = {"before": plain, "after": calibrated}
        before, after = (Audit.of(f"{name}, {when}", stores[when], truth) for when in stores)
        qps = race({when: asking(store) for when, store in stores.items()}, held_out, rounds)

    rows = [
        [str(old.requested), f"{old.mean:.4f}", f"{new.mean:.4f}"]
        for old, new in zip(before.cells, after.cells, strict=True)
        if old.k == K
    ]
    parts = [
        table([f"Requested at k={K}", "Before", "After"], rows),
        f"Calibrating on {len(examples):,} queries took {took:.1f} s. The default search then ran "
        f"{median(qps['after']):,.0f} queries/s, "
        f"{median_ratio(qps['after'], qps['before']):.2f}x its speed before.",
        promise.describe([before, after]),
    ]
    figures = {"before": before, "after": after, "calibration_seconds": took, "qps": qps}
    return Section.of(name, parts, figures, [after.verdict()])
