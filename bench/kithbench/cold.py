"""Searches that wait for the disk: after an eviction, or under a cap on the page cache."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median, quantiles

import kithdb
from kithbench.dataset import K, Vectors
from kithbench.log import log
from kithbench.rounds import seconds

PAGE = 4096
QUERIES = 200


@dataclass(frozen=True)
class Cold:
    median_ms: float
    p99_ms: float
    pages: float
    """Read from the disk for each query, on average."""


def evicted(path: Path, queries: Vectors, pattern: str) -> Cold:
    """The first searches, with the files that match evicted and the others in the page cache."""
    _evict(path, pattern)
    with kithdb.open(path, read_only=True) as store:
        return _time(store, queries[:QUERIES])


def capped(path: Path, queries: Vectors, limit: int) -> Cold | None:
    """Searches in `limit` bytes, after others have filled those. None if no cap can be set."""
    _evict(path, "*")
    with _control_group(limit) as is_capped, kithdb.open(path, read_only=True) as store:
        if not is_capped:
            return None
        store.search(queries[QUERIES:], K, threads=1)
        return _time(store, queries[:QUERIES])


def _evict(path: Path, pattern: str) -> None:
    for file in path.iterdir():
        with file.open("rb") as opened:
            if file.match(pattern):
                os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            else:
                while opened.read(1 << 24):
                    pass


def _time(store: kithdb.Store, queries: Vectors) -> Cold:
    before = _bytes_read()
    times = [1000 * seconds(partial(store.search, query, K)) for query in queries]
    pages = (_bytes_read() - before) / PAGE / len(queries)
    return Cold(median(times), quantiles(times, n=100, method="inclusive")[98], pages)


def _bytes_read() -> int:
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["read_bytes"])


@contextmanager
def _control_group(limit: int) -> Iterator[bool]:
    """Puts this process in a new group below its own, of version 1. That takes root."""
    found = re.search(r"^\d+:memory:/(.*)", Path("/proc/self/cgroup").read_text(), re.M)
    own = Path("/sys/fs/cgroup/memory", found[1] if found else "")
    if not found or not os.access(own, os.W_OK):
        log.info("no memory cap can be set here")
        yield False
        return
    (group := own / f"kithbench-{os.getpid()}").mkdir()
    try:
        (group / "memory.limit_in_bytes").write_text(str(limit))
        (group / "cgroup.procs").write_text(str(os.getpid()))
        yield True
    finally:
        (own / "cgroup.procs").write_text(str(os.getpid()))
        group.rmdir()
