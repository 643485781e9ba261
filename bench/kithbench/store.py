"""kithdb as a contender, and the figures that only it has."""

from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from time import perf_counter

import kithdb
from kithbench.dataset import Dataset, K
from kithbench.peers import BUILD_THREADS
from kithbench.rounds import seconds

FULL_TAIL = 16_383
"""One row fewer than makes a store seal its tail."""


@dataclass(frozen=True)
class StoreFigures:
    open_ms: float
    first_query_ms: float
    """Just after opening, when the pages that it touches still have to be verified."""
    changed_by_open: list[str]
    disk_over_raw: float
    index_bytes: int
    default_recall: float
    default_examined: float
    """The rows whose walk codes a default search compares, on average."""
    default_measured: float
    default_effort: int | None
    exact_agrees: bool
    segments: list[list[str]]
    """What the indexes chose for each segment."""


def timed_build(path: Path, data: Dataset) -> float:
    """The seconds from no store to one that is durable, indexed and closed."""
    rows, dim = data.base.shape
    start = perf_counter()
    with kithdb.create(path, dim, data.metric, threads=BUILD_THREADS) as store:
        store.load(range(rows), data.base)
    return perf_counter() - start


def index_bytes(path: Path) -> int:
    """What a walk reads: its codes and edges, without the codes for re-ranking."""
    return sum(file.stat().st_size for file in path.glob("*.index"))


def examine(path: Path, data: Dataset, rounds: int) -> StoreFigures:
    openings = [_timed_opening(path, data) for _ in range(rounds)]
    with kithdb.open(path) as store:
        info = store.info()
        default = store.search(data.queries, K, threads=1)
        steps = [store.explain(query, K).steps[0] for query in data.queries]
        exact = store.search(data.queries, K, exact=True)
    return StoreFigures(
        open_ms=1000 * median(opening.seconds for opening in openings),
        first_query_ms=1000 * median(opening.first_query_seconds for opening in openings),
        changed_by_open=sorted({name for opening in openings for name in opening.changed}),
        disk_over_raw=info.disk_bytes / data.base.nbytes,
        index_bytes=index_bytes(path),
        default_recall=data.recall(default.keys),
        default_examined=mean(step.examined for step in steps),
        default_measured=mean(step.measured for step in steps),
        default_effort=steps[0].effort,
        exact_agrees=data.is_exact(exact.keys, exact.distances),
        segments=[segment.indexes for segment in info.segments],
    )


@dataclass(frozen=True)
class _Opening:
    seconds: float
    first_query_seconds: float
    changed: set[str]


def _timed_opening(path: Path, data: Dataset) -> _Opening:
    """Opens for writing, which is the mode that could rebuild something."""
    before = _stamps(path)
    start = perf_counter()
    with kithdb.open(path) as store:
        opened = perf_counter() - start
        first_query = seconds(lambda: store.search(data.queries[0], K))
        return _Opening(opened, first_query, {name for name, *_ in before ^ _stamps(path)})


def _stamps(folder: Path) -> set[tuple[str, int, int, int]]:
    stats = {file.name: file.stat() for file in folder.iterdir()}
    return {(name, stat.st_ino, stat.st_size, stat.st_mtime_ns) for name, stat in stats.items()}
