"""One data set, from the builds to the figures."""

import importlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import kithdb
from kithbench import store
from kithbench.curve import Curve, bracket, speed_trial, sweep
from kithbench.dataset import Dataset
from kithbench.peers import Peer, Search
from kithbench.rounds import alternate, median_ratio, seconds

OURS = "kithdb"
LEVELS = (0.90, 0.95, 0.99)
TOP_RECALL = 0.995
"""How far kithdb's own sweep goes."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """One measure of several contenders."""

    rounds: dict[str, list[float]]
    ratios: dict[str, float]
    """For each peer, the median over the rounds of kithdb's figure divided by the peer's."""

    @classmethod
    def of(cls, rounds: dict[str, list[float]]) -> "Comparison":
        peers = [name for name in rounds if name != OURS and OURS in rounds]
        return cls(rounds, {name: median_ratio(rounds[OURS], rounds[name]) for name in peers})


@dataclass(frozen=True)
class Result:
    name: str
    rows: int
    dim: int
    build_seconds: Comparison
    curves: dict[str, Curve]
    qps: dict[float, Comparison]
    """At each of LEVELS, for the contenders that reach it."""
    store: store.StoreFigures


def measure(
    data: Dataset, peers: Mapping[str, Peer], path: Path, build_rounds: int, search_rounds: int
) -> Result:
    """Builds the store at `path`. Each contender is searched as its last round built it."""
    build_seconds, built_peers = _build(data, peers, path, build_rounds)
    log.info("%s: examining the store", data.name)
    figures = store.examine(path, data, search_rounds)
    with kithdb.open(path) as reopened:
        searches = {OURS: store.by_effort(reopened), **built_peers}
        log.info("%s: finding the recall at each effort", data.name)
        curves = {
            name: sweep(search, data, until=TOP_RECALL if name == OURS else LEVELS[-1])
            for name, search in searches.items()
        }
        qps = {}
        for level in LEVELS:
            log.info("%s: timing at recall %.2f", data.name, level)
            trials = {
                name: speed_trial(searches[name], data, weights)
                for name, curve in curves.items()
                if (weights := bracket(curve, level))
            }
            qps[level] = Comparison.of(alternate(trials, search_rounds))
    rows, dim = data.base.shape
    return Result(data.name, rows, dim, build_seconds, curves, qps, figures)


def _build(
    data: Dataset, peers: Mapping[str, Peer], path: Path, rounds: int
) -> tuple[Comparison, dict[str, Search]]:
    built: dict[str, Search] = {}

    def timed_build(name: str) -> float:
        log.info("%s: building %s", data.name, name)
        if name == OURS:
            return store.timed_build(path, data)
        importlib.import_module(peers[name].module)
        built.pop(name, None)  # Frees the last round's index before the clock starts.
        return seconds(lambda: built.setdefault(name, peers[name].build(data.base)))

    trials = {name: partial(timed_build, name) for name in (OURS, *peers)}
    return Comparison.of(alternate(trials, rounds)), built
