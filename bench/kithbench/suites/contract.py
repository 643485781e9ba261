"""Whether a requested recall is reached, and without waste."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import get_args

import numpy as np

import kithdb
from kithbench import promise, waste
from kithbench.arguments import add_names, add_rounds, add_set, add_sets
from kithbench.cache import Cache
from kithbench.dataset import Dataset, Metric, Vectors
from kithbench.log import log
from kithbench.promise import Audit, Truth
from kithbench.report import Section, table
from kithbench.store import FULL_TAIL
from kithbench.targets import Verdict
from kithbench.wear import in_batches

WASTE_KS = (1, 10, 100)
PROBE_EFFORTS = (12, 40)
SMALL_COMMIT_ROWS = 40
SEGMENTS = 20


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_sets(parser, cache)
    add_names(parser, "--metrics", get_args(Metric), "all")
    add_set(parser, cache, "--forms", "wordnet", "that is also stored in other ways, under l2")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for name in arguments.sets:
        data = cache.dataset(name)
        audits = [_audit(cache, data, metric) for metric in arguments.metrics if metric != "l2"]
        if "l2" not in arguments.metrics:
            yield _contract(name, audits)
            continue
        with kithdb.open(cache.imported(data), read_only=True) as store:
            log.info("%s: checking l2", name)
            truth = Truth(store, data.queries)
            yield _contract(name, [Audit.of(f"{name}, l2", store, truth), *audits])
            yield _waste(name, store, truth, arguments.rounds)
            if name == arguments.forms:
                yield _probes(data, store)
                yield _contract(f"{name} in other forms", list(_forms(cache, data, truth)))


def _contract(title: str, audits: list[Audit]) -> Section:
    verdicts = [audit.verdict() for audit in audits]
    return Section.of(f"{title}: the contract", [promise.describe(audits)], audits, verdicts)


def _audit(cache: Cache, data: Dataset, metric: Metric) -> Audit:
    log.info("%s: importing and checking %s", data.name, metric)
    with cache.fresh(_stretched(data.base) if metric == "dot" else data.base, metric) as store:
        return Audit.of(f"{data.name}, {metric}", store, Truth(store, data.queries))


def _stretched(vectors: Vectors) -> Vectors:
    """With very different lengths, the largest inner products are not those of the nearest rows."""
    return vectors * np.random.default_rng(4).lognormal(0, 0.5, (len(vectors), 1)).astype(
        np.float32
    )


def _waste(name: str, store: kithdb.Store, truth: Truth, rounds: int) -> Section:
    log.info("%s: timing requests against fixed efforts", name)
    wastes = [found for k in WASTE_KS for found in waste.measure(store, truth, k, rounds)]
    verdicts = [waste.verdict(name, wastes)]
    return Section.of(f"{name}: waste", [waste.describe(wastes)], wastes, verdicts)


def _probes(data: Dataset, store: kithdb.Store) -> Section:
    rows, figures, verdicts = [], [], []
    for effort in PROBE_EFFORTS:
        probed, asked = (store.measure_recall(by, effort=effort) for by in (None, data.queries))
        intervals = [(recall.mean, recall.low, recall.high) for recall in (probed, asked)]
        figures.append({"effort": effort, "probes": intervals[0], "queries": intervals[1]})
        rows.append([str(effort), *("{:.4f} ({:.4f} to {:.4f})".format(*at) for at in intervals)])
        case, found = f"{data.name}, effort {effort}", f"{probed.mean - asked.mean:+.4f}"
        verdicts.append(Verdict("Probes are no easier", case, found, probed.low <= asked.high))
    text = table(["Effort", "Recall of probes", "Of held-out queries"], rows)
    return Section.of(f"{data.name}: probes", [text], figures, verdicts)


def _forms(cache: Cache, data: Dataset, truth: Truth) -> Iterator[Audit]:
    """The same rows have the same truth, however they were stored."""
    log.info("%s: storing it in other ways", data.name)
    keys, dim = np.arange(len(data.base)), data.base.shape[1]

    with cache.empty(dim) as store:
        batches = in_batches(keys, SMALL_COMMIT_ROWS)
        for batch in batches:
            store.put(batch, data.base[batch])
        with kithdb.open(store.path, read_only=True) as unsettled:
            yield Audit.of(f"{data.name}, {len(batches):,} commits", unsettled, truth)

    with cache.empty(dim, background=False) as store:
        tail, sealed = np.split(keys, [min(FULL_TAIL, len(keys) // 2)])
        store.load(sealed, data.base[sealed])
        store.put(tail, data.base[tail])
        yield Audit.of(f"{data.name}, a full tail", store, truth)

    with cache.empty(dim, background=False) as store:
        cuts = (np.linspace(0, 1, SEGMENTS + 1)[1:-1] ** 2 * len(keys)).astype(int)
        for part in np.split(keys, cuts):
            store.load(part, data.base[part])
        yield Audit.of(f"{data.name}, many segments", store, truth)
