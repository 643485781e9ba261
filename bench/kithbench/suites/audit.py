"""What a store's own audit sees and mends, on a stream of queries that changes kind."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

import kithdb
from kithbench.arguments import add_set
from kithbench.cache import Cache
from kithbench.dataset import K, Vectors
from kithbench.report import Section, table
from kithbench.targets import Verdict

ASKED = 0.95
AUDITS = 1000
"""Each part of the stream lasts until so many of its queries have been audited."""
CANDIDATES = 10_000
FOOLING = 300


@dataclass(frozen=True)
class Part:
    mode: str
    queries: str
    recall: float
    """Of all its answers, those from before any correction included."""
    live: kithdb.LiveRecall


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to search")


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    path, rng = cache.imported(data), np.random.default_rng(0)
    blends = data.base[rng.integers(0, len(data.base), (CANDIDATES, 3))].mean(axis=1)
    with kithdb.open(path, read_only=True) as store:
        worst = np.argsort(store.measure_recall(blends, K, recall=ASKED).per_query)[:FOOLING]
    stream = [
        ("Held-out rows", data.queries),
        ("Means of three rows", blends[:1000]),
        ("Chosen to fool it", blends[worst]),
        ("Held-out rows again", data.queries),
    ]
    modes: list[Literal["watch", "correct"]] = ["watch", "correct"]
    parts = []
    for mode in modes:
        with kithdb.open(path, read_only=True, audit=mode, threads=1) as store:
            for name, queries in stream:
                parts.append(Part(mode, name, _ask(store, queries), store.live_recall()))

    least = min(part.recall for part in parts if part.mode == "correct")
    share = max(part.live.time_share for part in parts)
    verdicts = [
        Verdict("Corrected, it is within 0.01", data.name, f"{least:.3f}", least >= ASKED - 0.01),
        Verdict("Auditing takes at most 5%", data.name, f"{share:.1%}", share <= 0.05),
    ]
    header = ["Audit", "Queries", "Recall", "Live recall at the end", "Boost at the end"]
    lines = [
        [it.mode, it.queries, f"{it.recall:.3f}", f"{it.live.mean:.3f}", f"{it.live.boost:.2f}"]
        for it in parts
    ]
    yield Section.of(data.name, [table(header, lines)], parts, verdicts)


def _ask(store: kithdb.Store, queries: Vectors) -> float:
    """Repeats the queries until enough have been audited, and returns the recall of all answers."""
    farthest = store.search(queries, K, exact=True).distances[:, -1:]
    enough, recalls = store.live_recall().audited + AUDITS, []
    while store.live_recall().audited < enough:
        recalls.append((store.search(queries, K, recall=ASKED).distances <= farthest).mean())
    return float(np.mean(recalls))
