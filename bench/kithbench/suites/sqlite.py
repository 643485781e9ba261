"""Searches and inserts through SQL, beside sqlite-vec and a standalone store."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter

import apsw
import numpy as np
import sqlite_vec

import kithdb
import kithdb.sqlite
from kithbench.arguments import add_rounds, add_set
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K, Vectors
from kithbench.log import log
from kithbench.report import Section, table
from kithbench.rounds import alternate, median_ratio
from kithbench.targets import Verdict

BATCH_ROWS = 1000
RECALL = 0.95
SCANNED_QUERIES = 20
"""A scan takes as long for any query."""
PEER, STORE, SQL, EXACT = "sqlite-vec", "standalone", "SQL", "SQL, exact"
PLAIN = "an ordinary table"
TABLES = {
    SQL: "VIRTUAL TABLE notes USING kithdb(embedding float[{}])",
    PEER: "VIRTUAL TABLE notes USING vec0(embedding float[{}])",
    PLAIN: "TABLE notes(embedding BLOB({}))",
}


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to insert and search")
    add_set(parser, cache, "--questions", "wordnet-questions", "with more queries for its rows")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    data, questions = cache.dataset(arguments.set), cache.dataset(arguments.questions)
    with cache.scratch() as ours, cache.scratch() as theirs, cache.scratch() as store:
        _fill_table(SQL, ours, data.base)
        _fill_table(PEER, theirs, data.base)
        _fill_store(store, data.base)
        with (
            closing(_connect(ours)) as db,
            closing(_connect(theirs)) as peer,
            kithdb.open(store) as own,
        ):
            for asked in (data, questions):
                yield _searches(asked, db, peer, own, arguments.rounds)
    yield _inserts(cache, data, arguments.rounds)


def _connect(folder: Path) -> apsw.Connection:
    db = apsw.Connection(str(folder / "notes.db"))
    db.enable_load_extension(True)
    db.load_extension(sqlite_vec.loadable_path())
    kithdb.sqlite.load(db)
    db.pragma("journal_mode", "wal")
    db.pragma("synchronous", "full")
    # sqlite-vec reads every page for every query, and would otherwise copy each from the system.
    db.pragma("mmap_size", 1 << 32)
    return db


def _fill_table(name: str, folder: Path, base: Vectors) -> tuple[float, float]:
    """The seconds until all is committed, and until all is indexed."""
    folder.mkdir()
    blobs, start = [row.tobytes() for row in base], perf_counter()
    with closing(_connect(folder)) as db:
        db.execute(f"CREATE {TABLES[name].format(base.shape[1])}")
        for first in range(0, len(base), BATCH_ROWS):
            with db:
                batch = enumerate(blobs[first : first + BATCH_ROWS], first)
                db.executemany("INSERT INTO notes(rowid, embedding) VALUES (?, ?)", batch)
        committed = perf_counter() - start
        if name == SQL:
            db.execute("SELECT kithdb_wait_idle('notes')").fetchall()
        return committed, perf_counter() - start


def _fill_store(folder: Path, base: Vectors) -> tuple[float, float]:
    start = perf_counter()
    with kithdb.create(folder, base.shape[1]) as store:
        for first in range(0, len(base), BATCH_ROWS):
            batch = base[first : first + BATCH_ROWS]
            store.put(range(first, first + len(batch)), batch)
        committed = perf_counter() - start
        store.wait_idle()
        return committed, perf_counter() - start


def _searches(
    data: Dataset, db: apsw.Connection, peer: apsw.Connection, store: kithdb.Store, rounds: int
) -> Section:
    log.info("%s: searching", data.name)
    rows, recalls = list(data.queries), {}
    blobs = [row.tobytes() for row in rows]

    def through_sql(connection: apsw.Connection, setting: str, count: int) -> list[list[int]]:
        search = f"SELECT rowid, distance FROM notes WHERE embedding MATCH ? AND k = {K} {setting}"
        return [[hit[0] for hit in connection.execute(search, (blob,))] for blob in blobs[:count]]

    def rate(name: str, search: Callable[[], list[list[int]]]) -> float:
        start, found = perf_counter(), search()
        took = perf_counter() - start
        recalls[name] = data.recall(np.array(found, np.int64))
        return len(found) / took

    searches: dict[str, Callable[[], list[list[int]]]] = {
        STORE: lambda: [store.search(row, K, recall=RECALL).keys.tolist() for row in rows],
        SQL: partial(through_sql, db, f"AND recall = {RECALL}", len(rows)),
        PEER: partial(through_sql, peer, "", SCANNED_QUERIES),
        EXACT: partial(through_sql, db, "AND exact = 1", 10 * SCANNED_QUERIES),
    }
    trials = {name: partial(rate, name, search) for name, search in searches.items()}
    alternate(trials, 1)  # To fill the caches.
    rates = alternate(trials, rounds)
    lines = [[name, f"{median(own):,.0f}", f"{recalls[name]:.3f}"] for name, own in rates.items()]
    verdicts = [
        _verdict(
            f"{name}: {least}x {other}", data.name, median_ratio(rates[name], rates[other]), least
        )
        for name, other, least in [(SQL, PEER, 100), (EXACT, PEER, 4), (SQL, STORE, 0.5)]
    ]
    verdicts.append(
        Verdict(f"{SQL}: recall {RECALL}", data.name, f"{recalls[SQL]:.3f}", recalls[SQL] >= RECALL)
    )
    return Section.of(
        f"{data.name}, searches", [table(["", "Queries/s", "Recall"], lines)], rates, verdicts
    )


def _inserts(cache: Cache, data: Dataset, rounds: int) -> Section:
    fills: dict[str, Callable[[Path, Vectors], tuple[float, float]]] = {STORE: _fill_store}
    fills |= {name: partial(_fill_table, name) for name in TABLES}
    committed: dict[str, list[float]] = {name: [] for name in fills}

    def rate(name: str) -> float:
        log.info("%s: inserting into %s", data.name, name)
        os.sync()  # Or one contender would pay for what another left unwritten.
        with cache.scratch() as folder:
            until_committed, until_indexed = fills[name](folder, data.base)
        committed[name].append(len(data.base) / until_committed)
        return len(data.base) / until_indexed

    rates = {
        "indexed": alternate({name: partial(rate, name) for name in fills}, rounds),
        "committed": committed,
    }
    lines = [[name, *(f"{median(it[name]):,.0f}" for it in rates.values())] for name in fills]
    verdicts = [
        _verdict(
            f"Inserts until {end}: 0.5x {STORE}", data.name, median_ratio(it[SQL], it[STORE]), 0.5
        )
        for end, it in rates.items()
    ]
    text = table(["Rows/s", *(f"Until {end}" for end in rates)], lines)
    return Section.of(f"{data.name}, transactions of {BATCH_ROWS:,}", [text], rates, verdicts)


def _verdict(target: str, dataset: str, ratio: float, least: float) -> Verdict:
    return Verdict(target, dataset, f"{ratio:.2f}x", ratio >= least)
