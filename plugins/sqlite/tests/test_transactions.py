"""What a transaction sees, and what is left after a rollback or a kill."""

import os
import random
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import apsw
import numpy as np
import pytest
from sql import NOTES, assert_hits_are_the_rows, call, column, exact, fill, rows, vector

cached_vector = cache(vector)
WRITER = Path(__file__).with_name("writer.py")


class Client:
    """A connection, and the versions of the rows that it must see."""

    def __init__(self, db):
        self.db, self.seen, self.savepoints, self.is_writer = db, None, [], False

    def check(self, versions, rng):
        query = vector(rng.randrange(1000), 77)
        rowids = sorted(versions)
        stored = np.frombuffer(
            b"".join(cached_vector(it, versions[it]) for it in rowids), np.float32
        )
        distances = np.linalg.norm(
            stored.reshape(-1, 8) - np.frombuffer(query, np.float32).astype(float), axis=1
        )
        hits = exact(self.db, query, 10**6)
        assert [rowid for rowid, _ in hits] == [rowids[at] for at in np.argsort(distances)]
        np.testing.assert_allclose([distance for _, distance in hits], np.sort(distances))
        approximate = rows(
            self.db, "SELECT rowid, distance FROM notes WHERE embedding MATCH ? AND k = 5", query
        )
        assert len(approximate) == min(5, len(hits))
        assert set(approximate) <= set(hits)
        assert column(self.db, "SELECT rowid FROM notes") == rowids


@pytest.mark.parametrize("journal", ["wal", "delete"])
@pytest.mark.parametrize("seed", range(3))
def test_two_connections_match_a_model(connect, journal, seed):
    rng, committed, done = random.Random(seed), {}, set()
    clients = [Client(connect(journal=journal)) for _ in range(2)]
    clients[0].db.execute(NOTES)
    for step in range(1, 500):
        client, other = rng.sample(clients, 2)
        db, is_open = client.db, client.seen is not None
        # A snapshot that is behind cannot write. Without WAL, a reader holds up a commit.
        may_write = not other.is_writer and (
            client.is_writer or not is_open or client.seen is committed
        )
        may_commit = journal == "wal" or other.seen is None
        act = rng.choice(
            ["begin", "put", "put", "delete", "savepoint", "undo", "commit", "rollback", "index"]
        )
        if act == "begin" and not is_open:
            db.execute("BEGIN")
            column(db, "SELECT count(*) FROM sqlite_schema")
            client.seen = committed
            continue
        if act in ("put", "delete") and may_write and (is_open or may_commit):
            versions = dict(client.seen if is_open else committed)
            first = rng.randrange(600)
            span = range(first, first + rng.choice([1, 5, 300]))
            if act == "put":
                fill(db, span, step)
                versions.update(dict.fromkeys(span, step))
            else:
                db.execute(
                    "DELETE FROM notes WHERE rowid >= ? AND rowid < ?", [span.start, span.stop]
                )
                versions = {rowid: it for rowid, it in versions.items() if rowid not in span}
            client.is_writer = is_open
            client.seen, committed = (versions, committed) if is_open else (None, versions)
        elif act == "savepoint" and is_open:
            db.execute(f"SAVEPOINT s{len(client.savepoints)}")
            client.savepoints.append(client.seen)
        elif act == "undo" and client.savepoints:
            del client.savepoints[rng.randrange(len(client.savepoints)) + 1 :]
            db.execute(f"ROLLBACK TO s{len(client.savepoints) - 1}")
            client.seen = client.savepoints[-1]
        elif act == "commit" and client.is_writer and not may_commit:
            with pytest.raises(apsw.BusyError):
                db.execute("COMMIT")
            # It now keeps new readers out.
            client.check(client.seen, rng)
            db.execute("ROLLBACK")
            client.seen, client.savepoints, client.is_writer = None, [], False
        elif act in ("commit", "rollback") and is_open:
            db.execute(act)
            committed = client.seen if act == "commit" and client.is_writer else committed
            client.seen, client.savepoints, client.is_writer = None, [], False
        elif act == "index" and not is_open:
            call(db, rng.choice(["wait_idle", "compact"]))
        else:
            continue
        done.add(act)
        if rng.random() < 0.7:
            client.check(committed if client.seen is None else client.seen, rng)
    assert len(done) == 7


def test_an_old_snapshot_is_right_beside_a_newer_index_and_does_not_set_it_back(connect):
    writer, reader = connect(journal="wal"), connect()
    writer.execute(NOTES)
    fill(writer, range(1000))
    reader.execute("BEGIN; SELECT count(*) FROM sqlite_schema").fetchall()
    fill(writer, range(500, 3000), version=1)
    writer.execute("DELETE FROM notes WHERE rowid < 100")
    call(writer, "wait_idle")
    time.sleep(1.1)  # Until the index would take another change.
    assert_hits_are_the_rows(reader)
    assert len(exact(reader, vector(1), 5000)) == 1000
    assert call(writer, "fsck")["pending"] == 0


def test_a_rollback_leaves_the_folder_as_it_was(db, file):
    fill(db, range(300))
    before = call(db, "compact"), sorted(file.parent.glob("*.kithdb/*/*"))
    db.execute("BEGIN")
    fill(db, range(20_000), version=1)
    assert_hits_are_the_rows(db)
    with pytest.raises(apsw.SQLError, match="end the transaction"):
        call(db, "compact")
    db.set_commit_hook(lambda: True)  # Refused after the table has made ready for it.
    with pytest.raises(apsw.ConstraintError):
        db.execute("COMMIT")
    assert (call(db, "info"), sorted(file.parent.glob("*.kithdb/*/*"))) == before
    assert_hits_are_the_rows(db)


def test_a_commit_that_waits_for_a_reader_does_not_hold_that_reader_up(db, connect):
    fill(db, range(10))
    call(db, "wait_idle")
    reader = connect()
    reader.execute("BEGIN; SELECT count(*) FROM notes").fetchall()
    db.pragma("cache_size", 100_000)
    db.execute("BEGIN")
    fill(db, range(20_000))
    with pytest.raises(apsw.BusyError):
        db.execute("COMMIT")
    assert call(reader, "compact")["indexed_rows"] == 10
    reader.execute("COMMIT")
    db.execute("COMMIT")
    assert_hits_are_the_rows(reader)


def test_threads_search_while_another_writes(connect):
    writer, failures, stop = connect(journal="wal"), [], threading.Event()
    writer.execute(NOTES)

    def read(db):
        db.set_busy_timeout(60_000)
        try:
            while not stop.is_set():
                with db:
                    assert_hits_are_the_rows(db)
        except Exception as error:
            failures.append(error)

    threads = [threading.Thread(target=read, args=[connect()]) for _ in range(3)]
    for thread in threads:
        thread.start()
    for step in range(30):
        fill(writer, range(40 * step, 40 * step + 300), step)
        call(writer, "wait_idle" if step % 5 == 0 else "info")
    stop.set()
    for thread in threads:
        thread.join()
    assert failures == []


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_after_a_hundred_kills_rows_and_hits_agree(connect, file, journal):
    db, rng, kills, stages = connect(journal=journal), random.Random(5), 0, set()
    db.execute(NOTES)
    db.close()
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    line = [sys.executable, WRITER, file]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as parent:
        while kills < 100:
            print(kills, rng.uniform(0.01, 0.15), file=parent.stdin, flush=True)
            said = list(iter(parent.stdout.readline, "killed\n"))
            assert "failed\n" not in said
            kills += 2
            stages.update(it for it in said[-2:] if not it[0].isdigit())
            db = connect(
                flags=rng.choice(
                    [apsw.SQLITE_OPEN_READWRITE] + [apsw.SQLITE_OPEN_READONLY] * (journal == "wal")
                )
            )
            # Each commit gives all the rows of one group its own number as their year.
            groups = rows(
                db, "SELECT rowid / 300, min(year), max(year), count(*) FROM notes GROUP BY 1"
            )
            assert all(low == high and count == 300 for _, low, high, count in groups)
            years = {group: year for group, year, _, _ in groups}
            for group, year in (map(int, it.split()) for it in said if it[0].isdigit()):
                assert years[group] >= year
            assert_hits_are_the_rows(db)
            assert call(db, "fsck")["ok"]
            db.close()
        parent.stdin.close()
    assert {"indexing\n", "writing\n"} <= stages
