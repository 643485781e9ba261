"""Durable commits of 1,000 rows until all are indexed, beside other embedded stores."""

import importlib
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from time import perf_counter

from kithbench import persistent_peers
from kithbench.arguments import add_names, add_rounds, add_set
from kithbench.cache import Cache
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.persistent_peers import PEERS, Ingest
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate
from kithbench.targets import Verdict

BATCH_ROWS = 1000
MUST = 2


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to insert")
    add_names(parser, "--peers", PEERS, "all")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data = cache.dataset(arguments.set)
    rows, dim = data.base.shape
    spans = [range(first, min(first + BATCH_ROWS, rows)) for first in range(0, rows, BATCH_ROWS)]
    batches = [(span, data.base[span.start : span.stop]) for span in spans]
    indexed = {}

    def rate(name: str, ingest: Ingest) -> float:
        log.info("%s: inserting into %s", data.name, name)
        importlib.import_module(name)
        os.sync()  # Or one contender would pay for what another left unwritten.
        with cache.scratch() as path:
            start = perf_counter()
            indexed[name] = ingest(path, dim, batches)
            return len(data.base) / (perf_counter() - start)

    contenders = {OURS: persistent_peers.ours, **{name: PEERS[name] for name in arguments.peers}}
    trials = {name: partial(rate, name, ingest) for name, ingest in contenders.items()}
    rates = Comparison.of(alternate(trials, arguments.rounds))
    lines = [[name, cell(rates, name, ",.0f"), f"{indexed[name]:,}"] for name in contenders]
    least = min(rates.ratios.values(), default=None)
    found, met = ("", None) if least is None else (f"{least:.2f}x", least >= MUST)
    verdict = Verdict(f"Durable inserts run at {MUST}x the best peer's", data.name, found, met)
    text = table(["", "Rows/s", "Rows in a graph at the end"], lines)
    yield Section.of(f"{data.name}, {rows:,} x {dim}", [text], rates, [verdict])
