"""One data set, from the builds to the figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import kithdb
from kithbench import race, store
from kithbench.cache import Cache
from kithbench.curve import Asking
from kithbench.dataset import Dataset, K
from kithbench.log import log
from kithbench.peers import Peer
from kithbench.race import ESTIMATING, FORMS, LEVELS, OURS, RIVAL, Curves, Heat
from kithbench.rounds import alternate, median_ratio

FLAT = "faiss-flat"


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
    curves: dict[int, Curves]
    """For each k."""
    heats: list[Heat]
    exact_batch_qps: Comparison
    exact_single_qps: Comparison
    second_thread_gain: Comparison
    index_over_rival: float | None
    """The bytes of the walk codes and edges over those of hnswlib's index."""
    store: store.StoreFigures


def measure(
    cache: Cache, data: Dataset, peers: Mapping[str, Peer], build_rounds: int, rounds: int
) -> Result:
    """Every contender is searched as it comes back from its files."""
    builds = {OURS: partial(cache.import_anew, data)}
    if RIVAL in peers:
        builds[RIVAL] = partial(cache.build_anew, data, RIVAL, peers[RIVAL])
    build_seconds = Comparison.of(alternate(builds, build_rounds) if build_rounds else {})

    path = cache.imported(data)
    log.info("%s: examining the store", data.name)
    figures = store.examine(path, data, rounds)
    indexes = {name: cache.built(data, name, peer) for name, peer in peers.items()}
    with kithdb.open(path) as reopened:
        contenders: dict[str, Asking] = {
            OURS: race.by_effort(reopened),
            ESTIMATING: race.by_effort(reopened, rescore=False),
        }
        contenders.update({name: partial(peers[name].asking, indexes[name]) for name in peers})
        log.info("%s: finding the recall at each effort", data.name)
        curves = {k: race.curves(contenders, data, k) for k in sorted({f.k for f in FORMS})}
        log.info("%s: timing", data.name)
        heats = [
            race.heat(reopened, contenders, curves[form.k], data, form, level, rounds)
            for form in FORMS
            for level in LEVELS
        ]
        exact = [_exact(reopened, contenders, data, rounds, is_batch) for is_batch in (True, False)]
        gain = _second_thread(contenders, curves[K], data, rounds)
    share = None
    if RIVAL in peers:
        share = figures.index_bytes / cache.peer_file(data, RIVAL).stat().st_size
    rows, dim = data.base.shape
    return Result(
        data.name, rows, dim, build_seconds, curves, heats, exact[0], exact[1], gain, share, figures
    )


def _exact(
    ours: kithdb.Store, contenders: Mapping[str, Asking], data: Dataset, rounds: int, is_batch: bool
) -> Comparison:
    def ask(queries: Any) -> object:
        return ours.search(queries, K, exact=True, threads=1).keys

    # FAISS multiplies matrices only for a large batch, so it gets all the queries.
    queries = data.queries if is_batch else data.queries[:16]
    trials = {OURS: partial(race.qps, OURS, ask, queries, is_batch)}
    if FLAT in contenders:
        trials[FLAT] = partial(race.qps, FLAT, contenders[FLAT](K, K, 1), queries, is_batch)
    return Comparison.of(alternate(trials, min(rounds, 3)))


def _second_thread(
    contenders: Mapping[str, Asking], curves: Curves, data: Dataset, rounds: int
) -> Comparison:
    """Each at its first effort that reaches the lowest level, or else at its last."""

    def gain(name: str) -> float:
        points = curves[name]
        point = next((point for point in points if point.recall >= LEVELS[0]), points[-1])
        queries = np.resize(data.queries, (max(int(point.qps / 5), 256), data.queries.shape[1]))
        one, two = (race.qps(name, contenders[name](K, point.effort, n), queries) for n in (1, 2))
        return two / one

    trials = {name: partial(gain, name) for name in (OURS, RIVAL) if curves.get(name)}
    return Comparison.of(alternate(trials, rounds))
