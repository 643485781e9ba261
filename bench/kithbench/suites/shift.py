"""Recall on queries that are unlike the stored vectors, its price, and what calibrating adds."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np

import kithdb
from kithbench import waste
from kithbench.arguments import add_names, add_rounds
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K, Metric, Vectors
from kithbench.families import HELD_OUT, QUESTIONS, Families
from kithbench.log import log
from kithbench.pace import asking, race
from kithbench.promise import Cell, Truth
from kithbench.report import Section, table
from kithbench.rounds import median_ratio
from kithbench.targets import Verdict
from kithbench.waste import JUDGED_AT, Waste

DEPTHS = (1, 10, 100)
REQUESTS = (0.8, 0.9, 0.95, 0.99)
MOST_POOR = 0.01
MOST_FITTING = 0.1


@dataclass(frozen=True)
class Outcome:
    """One family of queries, on a store that has seen none of them."""

    family: str
    cells: list[Cell]
    poor: float
    """The share that gets less than half of its ten neighbours at recall 0.95."""
    prices: list[Waste]

    @property
    def worst(self) -> Cell:
        return min(self.cells, key=lambda cell: cell.margin)

    def row(self) -> list[str]:
        means = [f"{cell.mean:.3f}" for cell in self.cells if cell.k == K]
        prices = ", ".join(f"{price.ratio:.2f}x" for price in self.prices)
        return [self.family, *means, f"{self.worst.margin:+.3f}", f"{self.poor:.1%}", prices]

    def verdicts(self, store: str) -> Iterator[Verdict]:
        name = f"{store}, {self.family}"
        yield Verdict("The recall contract holds", name, str(self.worst), self.worst.margin >= 0)
        target = f"Under {MOST_POOR:.0%} of the queries get less than half"
        yield Verdict(target, name, f"{self.poor:.1%}", self.poor < MOST_POOR)
        if self.prices:
            yield waste.verdict(name, self.prices)


def add_arguments(parser: ArgumentParser, _cache: Cache) -> None:
    described = "as for `speed`, or cranfield (default: wordnet fashion)"
    parser.add_argument(
        "sets", nargs="*", default=["wordnet", "fashion"], metavar="SET", help=described
    )
    add_names(parser, "--metrics", ("l2", "cosine", "dot"), "l2")
    parser.add_argument("--natural-questions", type=Path, metavar="FILE", help="NQ-open.dev.jsonl")
    parser.add_argument(
        "--cranfield", type=Path, metavar="FOLDER", help="has cran.all.1400 and cran.qry"
    )
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    families = Families(cache, arguments.natural_questions, arguments.cranfield)
    for data in map(families.dataset, arguments.sets):
        queries = dict(families.of(data))
        for metric in arguments.metrics:
            yield _measure(cache, data, metric, queries, arguments.rounds)


def _measure(
    cache: Cache, data: Dataset, metric: Metric, families: dict[str, Vectors], rounds: int
) -> Section:
    name = f"{data.name}, {metric}"
    log.info("%s: importing and measuring", name)
    with cache.empty(data.base.shape[1], metric) as store:
        fitting = _load(store, data.base)
        outcomes = [_outcome(store, *family, rounds) for family in families.items()]
        unlike = QUESTIONS if QUESTIONS in families else list(families)[1]
        calibrated, gain = _calibrate(store, families[unlike], rounds)

    heads = ["Queries", *(f"R={it}" for it in REQUESTS), "Least margin", "Under half", "Speed"]
    parts = [
        table(heads, [outcome.row() for outcome in outcomes]),
        f"Means are at k={K}. Speeds are at R={JUDGED_AT} and k={DEPTHS}, over the least effort's.",
        f"Fitting the stopping rules added {fitting:.1%} to the import.",
        f"Calibrated on half of the {unlike}, the others got {calibrated.mean:.3f} "
        f"at {gain:.2f}x the speed.",
    ]
    verdicts = [verdict for outcome in outcomes for verdict in outcome.verdicts(name)]
    target = f"Fitting adds at most {MOST_FITTING:.0%} to an import"
    verdicts.append(Verdict(target, name, f"{fitting:.1%}", fitting <= MOST_FITTING))
    target = "The recall contract holds once calibrated"
    verdicts.append(Verdict(target, name, str(calibrated), calibrated.margin >= 0))
    figures = {"families": outcomes, "fitting": fitting, "calibrated": calibrated, "gain": gain}
    return Section.of(name, parts, figures, verdicts)


def _load(store: kithdb.Store, rows: Vectors) -> float:
    """Returns the time of fitting the stopping rules, as a share of all the other stages' time."""
    start, fitting = perf_counter(), 0.0
    last = start

    def watch(stage: str, _done: int, _total: int) -> None:
        nonlocal fitting, last
        now = perf_counter()
        fitting += now - last if stage == "Fitting the stopping rules" else 0
        last = now

    store.load(range(len(rows)), rows, progress=watch)
    return fitting / (perf_counter() - start - fitting)


def _outcome(store: kithdb.Store, family: str, queries: Vectors, rounds: int) -> Outcome:
    truth, shifted = Truth(store, queries), family != HELD_OUT
    recalls = {(k, it): truth.measure(store, k, recall=it) for k in DEPTHS for it in REQUESTS}
    cells = [Cell.of(*request, found, shifted) for request, found in recalls.items()]
    priced = DEPTHS if family in (HELD_OUT, QUESTIONS) else ()
    prices = [it for k in priced for it in waste.measure(store, truth, k, rounds, [JUDGED_AT])]
    return Outcome(family, cells, float((recalls[K, JUDGED_AT] < 0.5).mean()), prices)


def _calibrate(store: kithdb.Store, queries: Vectors, rounds: int) -> tuple[Cell, float]:
    """The default search's recall after calibrating, and its speed over that before."""
    examples, others = np.array_split(queries, 2)
    # A reader keeps the store as it was when it was opened.
    with kithdb.open(store.path, read_only=True) as before:
        store.calibrate(examples)
        qps = race({"before": asking(before), "after": asking(store)}, others, rounds)
    recalls = Truth(store, others).measure(store, K, recall=JUDGED_AT)
    return Cell.of(K, JUDGED_AT, recalls), median_ratio(qps["after"], qps["before"])
