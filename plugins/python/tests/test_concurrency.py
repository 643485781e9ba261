"""Threads, signals and panics."""

import itertools
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

import kithdb
from kithdb._kithdb import provoke_panic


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
def one_thread_at_a_time():
    """Threads then take turns only where a call releases the GIL."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    "call",
    [
        lambda store, vectors: store.search(vectors[0]),
        lambda store, vectors: store.search(vectors),
        lambda store, vectors: store.put(1, vectors[0]),
        lambda store, vectors: store.get(1),
        lambda store, vectors: store.count("$key = 1"),
        lambda store, vectors: store.compact(),
    ],
)
def test_calls_release_the_gil(store, points, call):
    vectors, go, ran = points(20), threading.Event(), []
    store.put(range(20), vectors)
    call(store, vectors)  # Gets the lazy imports out of the way.
    with one_thread_at_a_time():
        other = threading.Thread(target=lambda: ran.append(go.wait()))
        other.start()
        go.set()
        for _ in range(10**6):
            call(store, vectors)
            if ran_meanwhile := bool(ran):
                break
    other.join()
    assert ran_meanwhile


@contextmanager
def ctrl_c_when(is_due):
    """Expects a KeyboardInterrupt, which a thread sends."""
    over = threading.Event()

    def watch():
        while not over.wait(0.001):
            if is_due():
                return os.kill(os.getpid(), signal.SIGINT)

    # A background job of a shell starts with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        over.set()
        watcher.join()
        signal.signal(signal.SIGINT, previous)


def ctrl_c_at_first_new_file(folder):
    before = set(folder.iterdir())
    return ctrl_c_when(lambda: set(folder.iterdir()) - before)


def test_ctrl_c_stops_a_long_search(path, points):
    vectors, queries, started = points(30_000, 64), points(200_000, 64), []
    queries[-1] = float("nan")
    with kithdb.create(path, dim=64, index="flat", threads=1) as store:
        store.load(range(len(vectors)), vectors)
        with one_thread_at_a_time(), ctrl_c_when(lambda: started) as caught:
            started.append(True)
            store.search(queries, exact=True)
        # Had the search gone on with the signal waiting, the last query would have been refused.
        assert caught.value.__context__ is None
        assert store.search(vectors[7], 1).keys.tolist() == [7]


def test_ctrl_c_abandons_a_load(path, points):
    vectors = points(100_000, 64)
    with kithdb.create(path, dim=64, threads=1) as store:
        store.put(0, vectors[0])
        with ctrl_c_at_first_new_file(path):
            store.load(range(len(vectors)), vectors)
        store.put(1, vectors[1])
        assert len(store) == 2
    assert kithdb.fsck(path).ok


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
    assert kithdb.fsck(path).ok


@pytest.mark.parametrize("in_long_work", [False, True])
def test_a_panic_becomes_an_error(store, in_long_work):
    with pytest.raises(kithdb.Error, match=r"a bug in kithdb \(provoked\)"):
        provoke_panic(in_long_work)
    store.put(1, [1, 2, 3])
    assert 1 in store
