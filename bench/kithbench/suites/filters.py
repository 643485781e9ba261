"""Recall and speed under filters, beside hnswlib and FAISS."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import prod
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

import kithdb
from kithbench import promise, sources
from kithbench.arguments import add_names, add_rounds, add_set
from kithbench.cache import Cache
from kithbench.curve import EFFORTS, Curve, bracket
from kithbench.dataset import Dataset, K, Vectors, distances_to
from kithbench.filtering_peers import PEERS, Search
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.pace import Ask, affordable, asking, qps, queries_per_trial
from kithbench.promise import Audit, Truth
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate
from kithbench.targets import Verdict

SELECTIVITIES = (0.5, 0.1, 0.01, 0.001)
RECALL = 0.95
LEAST_RATIO = 3
# Coarser than without a filter, and longer: FAISS spends its beam on excluded rows too.
PEER_EFFORTS = (*EFFORTS[::2], 4400, 8800, 17_600)


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to filter")
    add_names(parser, "--peers", PEERS, "all")
    parser.add_argument(
        "--no-clusters", action="store_true", help="leave out the clusters of gauss"
    )
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    yield from _beside_peers(cache, cache.dataset(arguments.set), arguments.peers, arguments.rounds)
    if not arguments.no_clusters:
        yield whole_clusters(cache, cache.dataset("gauss"), sources.gauss_centres())


def _beside_peers(cache: Cache, data: Dataset, names: list[str], rounds: int) -> Iterator[Section]:
    log.info("%s: building %s", data.name, ", ".join([*names, OURS]))
    peers = {name: build(data.base) for name, build in PEERS.items() if name in names}
    axis = _principal_axis(data.base)
    # A filter keeps the rows of lowest rank.
    ranks = {
        "random": np.random.default_rng(6).permutation(len(data.base)),
        "far": np.argsort(np.argsort(-(data.base @ axis))),
    }
    near_side = data.queries @ axis <= np.quantile(data.queries @ axis, 1 / 3)
    queries = {"random": data.queries, "far": data.queries[near_side]}
    metadata = (dict(zip(ranks, row, strict=True)) for row in zip(*ranks.values(), strict=True))

    with cache.fresh(data.base, metadata=metadata) as store:
        for placement, rank in ranks.items():
            audits, speeds = [], {}
            for share in SELECTIVITIES:
                name, matches = f"{data.name}, {share:.1%} {placement}", max(share * len(rank), K)
                log.info("%s: measuring", name)
                truth = Truth(store, queries[placement], kithdb.field(placement) < matches)
                audits.append(Audit.of(name, store, truth))
                searches = {peer: restrict(rank < matches) for peer, restrict in peers.items()}
                speeds[name] = _compare(store, searches, data.base, truth, rounds)
            yield Section.of(
                f"{data.name}: {placement} rows match",
                [promise.describe(audits), _describe(speeds, list(peers))],
                {"contract": audits, "qps": speeds},
                [*map(Audit.verdict, audits), *map(_verdict, speeds, speeds.values())],
            )


def _principal_axis(vectors: Vectors) -> Vectors:
    sample = vectors[:: 1 + len(vectors) // 20_000]
    return np.linalg.eigh(np.cov(sample.T))[1][:, -1].astype(np.float32)


def _compare(
    store: kithdb.Store, peers: Mapping[str, Search], base: Vectors, truth: Truth, rounds: int
) -> Comparison:
    # No peer is held to more than kithdb delivers, and kithdb gets no credit for delivering more.
    level = min(RECALL, float(truth.measure(store, K, recall=RECALL).mean()))
    ours = asking(store, K, truth.filter, recall=RECALL)
    trials: dict[str, Callable[[], float]] = {OURS: partial(qps, ours, truth.queries(K))}
    best = 0.0
    for name, search in peers.items():
        if trial := _trial_at(level, search, base, truth, hopeless_qps=best / 2):
            trials[name] = trial
            best = max(best, trial())
    return Comparison.of(alternate(trials, rounds))


def _trial_at(
    level: float, search: Search, base: Vectors, truth: Truth, hopeless_qps: float
) -> Callable[[], float] | None:
    """Measures a peer's speed at a recall, unless it cannot be the best there."""

    def at(effort: int) -> Ask:
        return lambda queries: search(queries, effort)

    curve: Curve = {}
    sample = affordable(at(PEER_EFFORTS[0]), truth.queries(K))
    for effort in PEER_EFFORTS:
        start = perf_counter()
        rows = search(sample, effort)
        speed = len(sample) / (perf_counter() - start)
        curve[effort] = float(truth.recalls(K, distances_to(base, sample, rows)).mean())
        if speed < hopeless_qps and (curve[effort] < level or len(curve) == 1):
            break
        if weights := bracket(curve, level):
            return lambda: prod(qps(at(step), sample) ** part for step, part in weights.items())
        sample = sample[: queries_per_trial(speed)]
    return None


def _describe(speeds: Mapping[str, Comparison], peers: list[str]) -> str:
    names = [OURS, *peers]
    rows = [
        [case, *(cell(speed, name, ",.0f", "outrun") for name in names)]
        for case, speed in speeds.items()
    ]
    return table([f"Queries/s at recall {RECALL}", *names], rows)


def _verdict(case: str, speed: Comparison) -> Verdict:
    target = f"At least {LEAST_RATIO}x the best peer's queries/s"
    if not speed.ratios:
        return Verdict(target, case, "", None)
    ratio, peer = min((ratio, peer) for peer, ratio in speed.ratios.items())
    return Verdict(target, case, f"{ratio:.1f}x {peer}", ratio >= LEAST_RATIO)


def whole_clusters(cache: Cache, data: Dataset, centres: Vectors) -> Section:
    """Filters that leave most queries with no match in their own cluster."""
    log.info("%s: filtering whole clusters", data.name)
    metadata = ({"cluster": cluster} for cluster in _nearest_centres(data.base, centres))
    audits = []
    with cache.fresh(data.base, metadata=metadata) as store:
        for share in SELECTIVITIES:
            truth = Truth(store, data.queries, kithdb.field("cluster") < share * len(centres))
            audits.append(Audit.of(f"{data.name}, {share:.1%} of the clusters", store, truth))
    verdicts = [audit.verdict() for audit in audits]
    return Section.of(f"{data.name}: whole clusters", [promise.describe(audits)], audits, verdicts)


def _nearest_centres(vectors: Vectors, centres: Vectors) -> NDArray[np.intp]:
    halves = (centres**2).sum(axis=1) / 2
    blocks = np.array_split(vectors, 20)
    return np.concatenate([(block @ centres.T - halves).argmax(axis=1) for block in blocks])
