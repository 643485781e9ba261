"""What keeping data costs: fsck, recovery, durable commits and compaction."""

import multiprocessing
import os
import zlib
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

import kithdb
from kithbench import wear
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset, Vectors
from kithbench.log import log
from kithbench.report import Section, table
from kithbench.rounds import alternate, median_ratio, seconds
from kithbench.store import FULL_TAIL
from kithbench.targets import Verdict
from kithbench.wear import Wear, in_batches

COMMIT_SECONDS = 0.5
# Too few to fill the tail, so that only commits are timed.
MOST_COMMITS = 10_000


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--fsck", "sift", "to check")
    add_set(parser, cache, "--log", "wordnet", "to commit and recover")
    add_set(parser, cache, "--compact", "fashion", "to compact")
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    for measure, name in (
        (_commits, arguments.log),
        (_recovery, arguments.log),
        (_compaction, arguments.compact),
        (_fsck, arguments.fsck),
        (_fsck_from_disk, arguments.fsck),
    ):
        log.info("%s: measuring %s", name, measure.__name__.lstrip("_"))
        yield measure(cache, cache.dataset(name), arguments.rounds)


def _fsck(cache: Cache, data: Dataset, rounds: int, *, cold: bool = False) -> Section:
    path = cache.imported(data)
    try:
        from isal.isal_zlib import crc32

        is_fair = True
    except ImportError:  # zlib's CRC is slower than the engine's, which would flatter fsck.
        crc32, is_fair = zlib.crc32, False

    def read_and_checksum() -> None:
        buffer = memoryview(bytearray(1 << 18))
        for name in path.iterdir():
            with name.open("rb", buffering=0) as file:
                while size := file.readinto(buffer):
                    crc32(buffer[:size])

    def check(threads: int | None = None) -> None:
        if not (report := kithdb.fsck(path, threads=threads)).ok:
            raise SystemExit(f"the store at {path} is damaged: {report.findings}")

    def timed(work: Callable[[], None]) -> float:
        for name in path.iterdir() if cold else ():
            with name.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return seconds(work)

    read_and_checksum()  # Brings the files into the page cache for both.
    works: dict[str, Callable[[], None]] = {
        "Read and checksum": read_and_checksum,
        "fsck": check,
        "fsck, one thread": partial(check, 1),
    }
    times = alternate({name: partial(timed, work) for name, work in works.items()}, rounds)
    ratios = {name: median_ratio(times[name], times["Read and checksum"]) for name in times}
    rows = [[name, f"{median(times[name]):.3f}", f"{ratios[name]:.2f}x"] for name in times]
    megabytes = sum(file.stat().st_size for file in path.iterdir()) / 1e6
    text = table([f"{megabytes:,.0f} MB", "Seconds", "Ratio"], rows)
    target = "fsck in at most 3x the time to read and checksum"
    found, met = (f"{ratios['fsck']:.2f}x", ratios["fsck"] <= 3) if is_fair else ("no isal", None)
    case = f"{data.name}, {'from disk' if cold else 'cached'}"
    return Section.of(f"{case}: fsck", [text], times, [Verdict(target, case, found, met)])


def _fsck_from_disk(cache: Cache, data: Dataset, rounds: int) -> Section:
    return _fsck(cache, data, rounds, cold=True)


def _recovery(cache: Cache, data: Dataset, rounds: int) -> Section:
    tail = data.base[:FULL_TAIL]
    times = []
    for _ in range(rounds):
        with cache.copy(data) as path:
            _kill_a_writer(path, tail)
            start = perf_counter()
            with kithdb.open(path, background=False) as store:
                store.search(data.queries[0])
                times.append(perf_counter() - start)
                if (recovered := store.info().tail_records) != len(tail):
                    raise SystemExit(f"{len(tail)} rows were committed, but {recovered} recovered")
    took = f"{median(times):.3f} s"
    text = f"From opening to the first answer, with {len(tail):,} rows in the log: {took}."
    verdict = Verdict("Recovery in under a second", data.name, took, median(times) < 1)
    return Section.of(f"{data.name}: recovery", [text], times, [verdict])


def _kill_a_writer(path: Path, vectors: Vectors) -> None:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    writer = context.Process(target=_write_until_killed, args=(path, vectors, theirs))
    with ours:
        with theirs:
            writer.start()
        try:
            ours.recv()
        finally:
            writer.kill()
            writer.join()


def _write_until_killed(path: Path, vectors: Vectors, parent: "Connection[None, None]") -> None:
    # With no background work, nothing seals the tail while it waits.
    with kithdb.open(path, background=False) as store:
        for keys in in_batches(np.arange(len(vectors)), 16):
            store.put(keys, vectors[keys])
        parent.send(None)
        parent.recv()


def _commits(cache: Cache, data: Dataset, rounds: int) -> Section:
    def put(store: kithdb.Store, key: int) -> None:
        store.put(key, data.base[key % len(data.base)])

    with cache.empty(data.base.shape[1]) as store:
        put(store, 0)
        before = store.info().disk_bytes
        put(store, 1)
        record = os.urandom(store.info().disk_bytes - before)

    def committing(threads: int) -> float:
        with cache.empty(data.base.shape[1]) as store:
            return _rate(partial(put, store), threads)

    def appending(threads: int) -> float:
        with cache.scratch() as path, path.open("ab", buffering=0) as file:

            def append(_: int) -> None:
                file.write(record)
                os.fdatasync(file)

            return _rate(append, threads)

    trials = {
        f"{name}, {crowd}": partial(trial, threads)
        for threads, crowd in ((1, "one thread"), (8, "eight threads"))
        for name, trial in (("Bare loop", appending), ("kithdb", committing))
    }
    rates = alternate(trials, 2 * rounds)
    ratios = {name: median_ratio(rates[name], rates["Bare loop, one thread"]) for name in rates}
    rows = [[name, f"{median(rates[name]):,.0f}", f"{ratios[name]:.2f}x"] for name in rates]
    text = table([f"{len(record):,} bytes each", "Commits/s", "Ratio"], rows)
    one, eight = ratios["kithdb, one thread"], ratios["kithdb, eight threads"]
    verdicts = [
        Verdict("One thread commits at 70% of a bare loop", data.name, f"{one:.2f}x", one >= 0.7),
        Verdict("Eight threads outrun that loop", data.name, f"{eight:.2f}x", eight > 1),
    ]
    return Section.of(f"{data.name}: durable commits", [text], rates, verdicts)


def _rate(commit: Callable[[int], None], threads: int) -> float:
    """The calls per second that so many threads make together, each call with a new number."""
    numbers = count()
    commit(next(numbers))  # The first one also creates the file.
    start = perf_counter()

    def work(_: int) -> int:
        done = 0
        while done < MOST_COMMITS / threads and perf_counter() - start < COMMIT_SECONDS:
            commit(next(numbers))
            done += 1
        return done

    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(work, range(threads))) / (perf_counter() - start)


def _compaction(cache: Cache, data: Dataset, rounds: int) -> Section:
    keys = np.random.default_rng(10).permutation(len(data.base))
    with cache.empty(data.base.shape[1]) as store:
        for batch in in_batches(keys, 500):
            store.put(batch, data.base[batch])
        for batch in in_batches(keys[::3], 500):
            store.delete(batch)
        took = seconds(store.compact)
        worn = Wear.of(f"Compacted in {took:.1f} s", store, cache, data.queries, 3 * rounds)
    speed, disk = worn.speed_ratio, worn.disk_ratio
    verdicts = [
        Verdict("Compacted: within 10% of a fresh size", data.name, f"{disk:.2f}x", disk <= 1.1),
        Verdict("Compacted: within 10% of a fresh speed", data.name, f"{speed:.2f}x", speed >= 0.9),
    ]
    return Section.of(f"{data.name}: compaction", [wear.describe([worn])], worn, verdicts)
