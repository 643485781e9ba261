"""Vectors of bits beside FAISS and USearch, and vectors of bytes beside the same as floats."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kithdb
from kithbench import race
from kithbench.arguments import add_names, add_rounds, set_in
from kithbench.cache import Cache
from kithbench.curve import EFFORTS, Asking, bracket
from kithbench.dataset import K, Rows
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.peers import BUILD_THREADS, Ask
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate
from kithbench.targets import Verdict

LEVEL = 0.95
OVER_PEERS, OVER_FLOATS = 2, 1.25
FLOATS = "kithdb, f32"

Packed = NDArray[np.uint8]


def _faiss(base: Packed, links: int) -> Asking:
    import faiss

    faiss.omp_set_num_threads(BUILD_THREADS)
    index = faiss.IndexBinaryHNSW(8 * base.shape[1], links)
    index.hnsw.efConstruction = 128
    index.add(base)

    def asking(k: int, effort: int, threads: int) -> Ask:
        faiss.omp_set_num_threads(threads)
        index.hnsw.efSearch = effort
        return lambda queries: index.search(queries, k)[1]

    return asking


def _usearch(base: Packed) -> Asking:
    from usearch.index import Index

    index = Index(ndim=8 * base.shape[1], metric="hamming", dtype="b1")
    index.add(np.arange(len(base)), base, threads=BUILD_THREADS)

    def asking(k: int, effort: int, threads: int) -> Ask:
        index.expansion_search = effort
        return lambda queries: index.search(queries, k, threads=threads).keys

    return asking


PEERS: dict[str, Callable[[Packed], Asking]] = {
    "faiss-16": partial(_faiss, links=16),
    "faiss-32": partial(_faiss, links=32),
    "usearch": _usearch,
}


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    known, sets = set_in(cache), ["wordnet", "wordnet-questions", "fashion"]
    about = "the sets whose elements become bits, by whether they are above their mean"
    parser.add_argument("--bits", nargs="*", type=known, default=sets, metavar="SET", help=about)
    about = "the sets that are stored as bytes"
    parser.add_argument(
        "--bytes", nargs="*", type=known, default=["sift"], metavar="SET", help=about
    )
    add_names(parser, "--peers", PEERS, "all")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for name in arguments.bits:
        yield _bits(cache, name, arguments.peers, arguments.rounds)
    for name in arguments.bytes:
        yield _bytes(cache, name, arguments.rounds)


def _bits(cache: Cache, name: str, peers: list[str], rounds: int) -> Section:
    data = cache.dataset(name)
    base, queries = (np.packbits(it > data.base.mean(0), 1) for it in (data.base, data.queries))
    kth = np.array([np.partition(_differing(base, query), K - 1)[K - 1] for query in queries])

    def recall(found: Rows) -> float:
        return float((_differing(base[found], queries[:, None]) <= kth[:, None]).mean())

    log.info("%s: building on bits", name)
    with _loaded(cache, base, 8 * base.shape[1], "hamming", "bit") as store:
        contenders = {OURS: race.by_effort(store), **{peer: PEERS[peer](base) for peer in peers}}
        speeds = _race(contenders, queries, recall, rounds)
        return _section(f"{name} as bits", speeds, OVER_PEERS, store, base.shape[1])


def _bytes(cache: Cache, name: str, rounds: int) -> Section:
    data = cache.dataset(name)
    log.info("%s: building on bytes", name)
    with (
        _loaded(cache, data.base, data.base.shape[1], data.metric, "u8") as store,
        kithdb.open(cache.imported(data), read_only=True) as floats,
    ):
        contenders = {OURS: race.by_effort(store), FLOATS: race.by_effort(floats)}
        speeds = _race(contenders, data.queries, data.recall, rounds)
        return _section(f"{name} as u8", speeds, OVER_FLOATS, store, store.dim)


def _differing(rows: Packed, query: Packed) -> NDArray[np.int64]:
    counts: NDArray[np.int64] = np.bitwise_count(rows ^ query).sum(-1, np.int64)
    return counts


@contextmanager
def _loaded(cache: Cache, base: Any, dim: int, metric: Any, dtype: Any) -> Iterator[kithdb.Store]:
    with (
        cache.scratch() as path,
        kithdb.create(path, dim, metric, dtype=dtype, threads=BUILD_THREADS) as store,
    ):
        store.load(range(len(base)), base)
        yield store


def _race(
    contenders: Mapping[str, Asking], queries: Any, recall: Callable[[Rows], float], rounds: int
) -> Comparison:
    def speed(who: str, weights: dict[int, float]) -> float:
        return prod(
            float(race.qps(who, contenders[who](K, effort, 1), queries) ** weight)
            for effort, weight in weights.items()
        )

    trials = {}
    for who, asking in contenders.items():
        curve = {}
        for effort in EFFORTS:
            curve[effort] = recall(asking(K, effort, 1)(queries))
            if curve[effort] >= LEVEL:
                trials[who] = partial(speed, who, bracket(curve, LEVEL))
                break
    return Comparison.of(alternate(trials, rounds))


def _section(
    name: str, speeds: Comparison, wanted: float, store: kithdb.Store, vector_bytes: int
) -> Section:
    lines = [[who, cell(speeds, who, ",.0f")] for who in speeds.rounds]
    size, allowed = store.info().disk_bytes / len(store), 1.5 * vector_bytes + 200
    ratio = min(speeds.ratios.values(), default=None)
    found, met = ("", None) if ratio is None else (f"{ratio:.2f}x", ratio >= wanted)
    verdicts = [
        Verdict(f"{wanted}x the best other at recall {LEVEL}", name, found, met),
        Verdict(f"At most {allowed:.0f} bytes a row", name, f"{size:.0f}", size <= allowed),
    ]
    text = table(["Contender", f"Queries/s at recall {LEVEL}"], lines)
    return Section.of(name, [text], {"speeds": speeds, "row_bytes": size}, verdicts)
