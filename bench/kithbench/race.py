"""Search speed at a given recall, beside the peers that come nearest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from statistics import median

import kithdb
from kithbench.curve import Asking, Point, bracket, sweep
from kithbench.dataset import Dataset, K, Vectors
from kithbench.peers import Ask
from kithbench.rounds import alternate, median_ratio, seconds

OURS = "kithdb"
PLANNED = "kithdb, planned"
ESTIMATING = "kithdb, rescore=False"
RIVAL = "hnswlib"
LEVELS = (0.95, 0.99)
TOP_RECALL = 0.995
"""How far kithdb's own sweep goes."""
FINALISTS = 2
OUTRUN = 4
"""A peer is dropped once it is this many times slower than another is at the highest level."""
TRIAL_SECONDS = 0.1
FEWEST_QUERIES = 100

Curves = dict[str, list[Point]]


@dataclass(frozen=True)
class Form:
    """A way to search."""

    name: str
    k: int
    is_batch: bool


BATCH = Form("batch", K, is_batch=True)
FORMS = (BATCH, Form("one query per call", K, is_batch=False), Form("k = 100", 100, is_batch=True))


@dataclass(frozen=True)
class Heat:
    """One form at one recall."""

    form: Form
    level: float
    qps: dict[str, list[float]]
    """In each round, for the contenders that reach the level."""
    ours: str | None
    """The faster of OURS and PLANNED."""
    best_peer: str | None

    def ratio(self, peer: str | None, ours: str | None = None) -> float | None:
        ours = ours or self.ours
        if ours not in self.qps or peer not in self.qps:
            return None
        return median_ratio(self.qps[ours], self.qps[peer])


def by_effort(store: kithdb.Store, rescore: bool = True) -> Asking:
    def asking(k: int, effort: int, threads: int) -> Ask:
        return lambda queries: (
            store.search(queries, k, effort=effort, threads=threads, rescore=rescore).keys
        )

    return asking


def queries_for(data: Dataset, k: int) -> Vectors:
    """Recall over many neighbours varies little, so fewer queries will do."""
    return data.queries if k <= K else data.queries[:250]


def curves(contenders: Mapping[str, Asking], data: Dataset, k: int) -> Curves:
    found: Curves = {}
    pace = 0.0
    for name, asking in contenders.items():
        until = TOP_RECALL if name == OURS else LEVELS[-1]
        slowest = 0 if name == OURS else pace / OUTRUN / (4 if name == RIVAL else 1)
        if name == ESTIMATING:
            # Where the codes are too coarse for the recall, no effort gets there.
            slowest = found[OURS][-1].qps / 2
        found[name] = points = list(sweep(asking, data, queries_for(data, k), k, until, slowest))
        if name not in (OURS, ESTIMATING) and points and points[-1].recall >= until:
            pace = max(pace, points[-1].qps)
    return found


def heat(
    store: kithdb.Store,
    contenders: Mapping[str, Asking],
    swept: Curves,
    data: Dataset,
    form: Form,
    level: float,
    rounds: int,
) -> Heat:
    brackets = {
        name: weights
        for name, points in swept.items()
        if (weights := bracket({point.effort: point.recall for point in points}, level))
    }

    def speed(name: str, queries: Vectors) -> float:
        """Interpolated between the bracket's efforts, on a log scale."""
        return prod(
            float(qps(name, contenders[name](form.k, effort, 1), queries, form.is_batch) ** weight)
            for effort, weight in brackets[name].items()
        )

    def swept_speed(name: str) -> float:
        points = {point.effort: point.qps for point in swept[name]}
        return prod(float(points[effort] ** weight) for effort, weight in brackets[name].items())

    everything = queries_for(data, form.k)
    peers = sorted(brackets.keys() - {OURS, ESTIMATING}, key=swept_speed, reverse=True)
    count = int(TRIAL_SECONDS * swept_speed(peers[0])) if peers else len(everything)
    queries = everything[: max(count, FEWEST_QUERIES)]
    entered = [name for name in brackets if name in (OURS, ESTIMATING, RIVAL, *peers[:FINALISTS])]
    trials: dict[str, Callable[[], float]] = {
        name: partial(speed, name, queries) for name in entered
    }

    def planned(queries: Vectors) -> object:
        return store.search(queries, form.k, recall=level, threads=1).keys

    if data.recall(store.search(everything, form.k, recall=level).keys) >= level:
        trials[PLANNED] = partial(qps, OURS, planned, queries, form.is_batch)
    figures = alternate(trials, rounds)

    def fastest(names: set[str]) -> str | None:
        return max(sorted(names), key=lambda name: median(figures[name]), default=None)

    ours = figures.keys() & {OURS, PLANNED}
    return Heat(form, level, figures, fastest(ours), fastest(figures.keys() & set(peers)))


def qps(name: str, ask: Ask, queries: Vectors, is_batch: bool = True) -> float:
    # kithdb takes one query as a vector, and most of the peers only as a matrix of one row.
    calls = (
        [queries] if is_batch else list(queries if name in (OURS, ESTIMATING) else queries[:, None])
    )
    return len(queries) / seconds(lambda: [ask(call) for call in calls])
