"""The kinds `hnsw`, `annoy` and `opq`, beside the libraries that are known for those methods."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from math import prod

import kithdb
from kithbench import race
from kithbench.arguments import add_names, add_rounds, set_in
from kithbench.cache import Cache
from kithbench.curve import Asking, bracket, sweep
from kithbench.dataset import Dataset, K
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.peers import BUILD_THREADS, NAMESAKES, Ask
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate
from kithbench.targets import Verdict

LEVEL = 0.9
QUERIES = 500
EFFORT_UNITS = {"hnsw": 1, "annoy": 10, "opq": 10}
"""A tree's or a cell's effort counts rows, and so has to go higher than a beam's."""


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    sets = ["fashion", "wordnet"]
    parser.add_argument("sets", nargs="*", type=set_in(cache), default=sets, metavar="SET")
    add_names(parser, "--kinds", NAMESAKES, "all")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for name in arguments.sets:
        data, figures, lines, verdicts = cache.dataset(name), {}, [], []
        for kind in arguments.kinds:
            peer = NAMESAKES[kind][0]
            figures[kind] = speeds = _compare(cache, data, kind, arguments.rounds)
            lines.append([kind, cell(speeds, OURS, ",.0f"), peer, cell(speeds, peer, ",.0f")])
            ratio = speeds.ratios.get(peer)
            found, met = ("", None) if ratio is None else (f"{ratio:.2f}x", ratio >= 1)
            verdicts.append(Verdict(f"`{kind}` is as fast as {peer}", name, found, met))
        header = ["Kind", f"Queries/s at recall {LEVEL}", "Peer", "Its figure"]
        yield Section.of(name, [table(header, lines)], figures, verdicts)


def _compare(cache: Cache, data: Dataset, kind: str, rounds: int) -> Comparison:
    name, peer = NAMESAKES[kind]
    theirs = partial(peer.asking, cache.built(data, name, peer))
    log.info("%s: building %s", data.name, kind)
    rows, dim = data.base.shape
    with (
        cache.scratch() as path,
        kithdb.create(path, dim, data.metric, index=kind, threads=BUILD_THREADS) as store,
    ):
        store.load(range(rows), data.base)
        trials = {}
        contenders: dict[str, Asking] = {OURS: race.by_effort(store), name: theirs}
        for who, asking in contenders.items():
            scaled = partial(_scaled, asking, EFFORT_UNITS[kind])
            points = sweep(scaled, data, data.queries[:QUERIES], K, LEVEL, 0)
            if weights := bracket({point.effort: point.recall for point in points}, LEVEL):
                trials[who] = partial(_speed, who, scaled, weights, data)
        return Comparison.of(alternate(trials, rounds))


def _scaled(asking: Asking, unit: int, k: int, effort: int, threads: int) -> Ask:
    return asking(k, unit * effort, threads)


def _speed(who: str, asking: Asking, weights: dict[int, float], data: Dataset) -> float:
    return prod(
        float(race.qps(who, asking(K, effort, 1), data.queries[:QUERIES]) ** weight)
        for effort, weight in weights.items()
    )
