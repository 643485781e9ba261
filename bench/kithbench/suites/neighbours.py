"""Every row's neighbours, beside a batch search for the same rows and pynndescent."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kithdb
from kithbench.arguments import add_names, add_rounds, set_in
from kithbench.cache import Cache
from kithbench.dataset import ROUNDING, Dataset, K, Vectors, distances_to
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.peers import BUILD_THREADS
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate, seconds
from kithbench.targets import Verdict

RECALL = 0.95
SAMPLE = 1000
BATCH, PEER = "batch search", "pynndescent"
PEER_DEGREES = (K + 1, 15, 20, 25, 30, 40, 60, 90)

Graph = Callable[[], NDArray[Any]]
"""Finds each row's K nearest others, and perhaps the row itself."""


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    described = "default: wordnet fashion"
    default = ["wordnet", "fashion"]
    parser.add_argument(
        "sets", nargs="*", type=set_in(cache), default=default, metavar="SET", help=described
    )
    add_names(parser, "--peers", [PEER], "all")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for data in map(cache.dataset, arguments.sets):
        with kithdb.open(cache.imported(data), read_only=True, threads=BUILD_THREADS) as store:
            yield _measure(store, data, PEER in arguments.peers, arguments.rounds)


def _measure(store: kithdb.Store, data: Dataset, with_peer: bool, rounds: int) -> Section:
    log.info("%s: finding neighbours", data.name)
    rows = np.random.default_rng(8).permutation(len(data.base))[:SAMPLE]
    radii = store.search(data.base[rows], K + 1, exact=True).distances[:, -1:]

    def recall(graph: Graph) -> float:
        found = graph()[rows, : K + 1].astype(np.int64)
        is_true = distances_to(data.base, data.base[rows], found) <= radii * (1 + ROUNDING)
        return float(np.minimum((is_true & (found != rows[:, None])).sum(axis=1), K).mean() / K)

    graphs: dict[str, Graph] = {
        OURS: lambda: store.neighbours(K, recall=RECALL)[1].keys,
        BATCH: lambda: store.search(data.base, K + 1, recall=RECALL).keys,
    }
    recalls = {name: recall(graph) for name, graph in graphs.items()}
    # The peer is held only to what was asked, though kithdb delivers more.
    for degree in PEER_DEGREES if with_peer else ():
        graphs[PEER] = partial(_descend, data.base, degree)
        recalls[PEER] = recall(graphs[PEER])
        if recalls[PEER] >= RECALL:
            break
    times = Comparison.of(alternate({it: partial(seconds, graphs[it]) for it in graphs}, rounds))

    lines = [[name, cell(times, name, ".2f"), f"{recalls[name]:.3f}"] for name in graphs]
    found = recalls[OURS]
    verdicts = [Verdict(f"Recall {RECALL} is reached", data.name, f"{found:.3f}", found >= RECALL)]
    for name, ratio in times.ratios.items():
        least = 2 if name == BATCH else 1
        verdicts.append(
            Verdict(
                f"{least}x as fast as {name}", data.name, f"{1 / ratio:.2f}x", 1 / ratio >= least
            )
        )
    text = table(["", "Seconds (kithdb's over these)", "Recall"], lines)
    return Section.of(data.name, [text], {"seconds": times, "recalls": recalls}, verdicts)


def _descend(base: Vectors, degree: int) -> NDArray[Any]:
    from pynndescent import NNDescent

    index = NNDescent(np.array(base), n_neighbors=degree, n_jobs=BUILD_THREADS, random_state=1)
    return np.asarray(index.neighbor_graph[0])
