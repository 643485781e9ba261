"""Threads, signals and fork."""

import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

import kithdb


def test_close_is_safe_while_threads_search_and_write(store, path, points):
    store.load(range(1000), points(1000))
    queries, keys, acknowledged = points(200), itertools.count(1000), []
    all_busy = threading.Barrier(5, timeout=60)

    def search():
        assert store.search(queries).keys.shape == (200, 10)

    def write():
        store.put(key := next(keys), queries[0])
        acknowledged.append(key)

    def until_closed(call):
        call()
        all_busy.wait()
        with suppress(kithdb.ClosedError):
            while True:
                call()

    with ThreadPoolExecutor(4) as pool:
        loops = pool.map(until_closed, [search, search, write, write])
        all_busy.wait()
        store.close()
        with kithdb.open(path) as reopened:
            list(loops)
            assert len(reopened) == 1000 + len(acknowledged)
            assert all(key in reopened for key in acknowledged)


@contextmanager
def ctrl_c_at_first_new_file(folder):
    """Expects a KeyboardInterrupt, which a thread sends once a segment is being written."""
    before, over = set(folder.iterdir()), threading.Event()

    def watch():
        while not over.wait(0.001):
            if set(folder.iterdir()) - before:
                return os.kill(os.getpid(), signal.SIGINT)

    # A background job of a shell starts with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        over.set()
        watcher.join()
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_abandons_a_load(path, points):
    vectors = points(100_000, 64)
    with kithdb.create(path, dim=64, threads=1) as store:
        store.put(0, vectors[0])
        with ctrl_c_at_first_new_file(path):
            store.load(range(len(vectors)), vectors)
        store.put(1, vectors[1])
        assert len(store) == 2


def test_ctrl_c_stops_waiting_and_loses_nothing(path, points):
    vectors = points(40_000, 64)
    with kithdb.create(path, dim=64, threads=1, background=False, tail_rows=50_000) as store:
        store.put(range(len(vectors)), vectors)
        with ctrl_c_at_first_new_file(path):
            store.wait_idle()
        with ctrl_c_at_first_new_file(path):
            store.compact()
        assert store.info().tail_records == len(vectors)
        with ctrl_c_at_first_new_file(path):
            store.close()
    with kithdb.open(path, read_only=True) as store:
        assert len(store) == store.info().tail_records == len(vectors)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_reads_but_cannot_write(store):
    store.put(1, [1, 2, 3])
    if (child := os.fork()) == 0:
        status = 1
        try:
            assert store.search([0, 0, 0]).keys.tolist() == [1]
            with pytest.raises(kithdb.ForkedError):
                store.put(2, [4, 5, 6])
            store.close()
            status = 0
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    store.put(3, [7, 8, 9])
    assert len(store) == 2
