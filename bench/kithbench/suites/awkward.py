"""Search speed with outliers, with an unscaled column, and with every row in the tail."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np

from kithbench import pace, race
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K, Vectors
from kithbench.promise import Cell, Truth
from kithbench.report import Section, table
from kithbench.rounds import alternate, median_ratio
from kithbench.targets import Verdict

MOST_ROWS = 100_000
TIMES = 255
ONE_ROW_IN = 1000
TAIL_ROWS = 16_000
RECALL = 0.95


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "sift", "to spoil")
    add_set(parser, cache, "--tail", "wordnet", "to leave in the tail")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    yield _spoilt(cache, cache.dataset(arguments.set), arguments.rounds)
    yield _in_the_tail(cache, cache.dataset(arguments.tail), arguments.rounds)


def _spoilt(cache: Cache, data: Dataset, rounds: int) -> Section:
    base, ratios, rows, verdicts = data.base[:MOST_ROWS], {}, [], []
    by_row = np.where(np.arange(len(base)) % ONE_ROW_IN == 7, TIMES, 1).astype("f4")[:, None]
    by_column = np.where(np.arange(base.shape[1]) == 0, TIMES, 1).astype("f4")
    cases = {
        f"One row in {ONE_ROW_IN:,}": (base * by_row, data.queries),
        "One column": (base * by_column, data.queries * by_column),
    }
    with cache.fresh(base) as clean:
        for case, (vectors, queries) in cases.items():
            with cache.fresh(vectors) as spoilt:
                trials = {
                    "clean": partial(pace.qps, pace.asking(clean), data.queries),
                    "spoilt": partial(pace.qps, pace.asking(spoilt), queries),
                }
                qps = alternate(trials, rounds)
                cell = Cell.of(K, RECALL, Truth(spoilt, queries).measure(spoilt, K, recall=RECALL))
            ratios[case] = ratio = median_ratio(qps["spoilt"], qps["clean"])
            rows.append([case, f"{ratio:.2f}x", f"{cell.mean:.3f}"])
            verdicts.append(Verdict("0.7x the clean set's speed", case, rows[-1][1], ratio >= 0.7))
            verdicts.append(Verdict("The recall contract holds", case, str(cell), cell.margin >= 0))
    text = table([f"{TIMES} times too long", "Speed over the clean set's", "Recall"], rows)
    return Section.of(f"{data.name}, {len(base):,} rows", [text], ratios, verdicts)


def _in_the_tail(cache: Cache, data: Dataset, rounds: int) -> Section:
    base, queries = data.base[:TAIL_ROWS], data.queries[:100]
    halves = np.einsum("ij,ij->i", base, base) / 2

    def scan(query: Vectors) -> object:
        return np.argpartition(halves - base @ query, K)[:K]

    with cache.empty(base.shape[1], background=False) as store:
        store.put(range(len(base)), base)
        asks = {race.OURS: pace.asking(store), "NumPy": scan}
        trials = {
            name: partial(race.qps, race.OURS, ask, queries, False) for name, ask in asks.items()
        }
        qps = alternate(trials, rounds)
        in_tail = store.info().tail_records
    ratio = median_ratio(qps[race.OURS], qps["NumPy"])
    text = f"With {in_tail:,} rows in the tail, a search is {ratio:.2f}x as fast as NumPy's scan."
    verdict = Verdict("A full tail is 5x a NumPy scan", data.name, f"{ratio:.2f}x", ratio >= 5)
    return Section.of(f"{data.name}, in the tail", [text], {"rows": in_tail, "qps": qps}, [verdict])
