"""A handle that a child inherits."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from threading import Event

import pytest

import kithdb

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@contextmanager
def child_running(work):
    if (child := os.fork()) == 0:
        status = 1
        try:
            work()
            status = 0
        finally:
            os._exit(status)
    try:
        yield
    finally:
        assert os.waitpid(child, 0)[1] == 0


@contextmanager
def repeating(*calls):
    """Makes each call again and again on a thread of its own. It gets the number of the round."""
    stop = Event()

    def repeat(call):
        for number in count():
            if stop.is_set():
                return
            call(number)

    with ThreadPoolExecutor(len(calls)) as pool:
        threads = [pool.submit(repeat, call) for call in calls]
        try:
            yield
        finally:
            stop.set()
    for thread in threads:
        thread.result()


def fork_many_times(work):
    def unless_it_hangs():
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        work()

    for _ in range(100):
        with child_running(unless_it_hangs):
            pass


def test_a_child_reads_whatever_filter_other_threads_were_searching_with(store, points):
    store.load(range(100), points(100), [{"n": key} for key in range(100)])
    query, unused = [1, 2, 3], list(range(1000, 6000))
    # A look-up compares filters, and these are long and alike, so that a fork often falls in one.
    filters = [kithdb.field("n").is_in([7, *unused, 10_000 + last]) for last in range(17)]

    def search(number):
        assert store.search(query, filter=filters[number % len(filters)]).keys.tolist() == [7]

    def work():
        search(0)
        assert store.count(filters[1]) == 1
        assert store.search(points(300), filter="n = 8").keys.tolist() == [[8]] * 300
        assert store.get(7).metadata == {"n": 7}

    # The bindings look some names up on first use, under locks of their own.
    work()
    with repeating(search, lambda number: search(number % 15)):
        fork_many_times(work)


def test_a_child_refreshes_whatever_other_threads_were_doing(store, path, points):
    store.put(range(2000), points(2000))
    reader = kithdb.open(path, read_only=True)

    def work():
        reader.refresh()
        assert len(reader) >= 2000

    work()
    with repeating(lambda number: store.put(number % 50, [1, 2, 3]), lambda _: work()):
        fork_many_times(work)


def test_a_child_has_background_threads_of_its_own(store, tmp_path, points):
    def work():
        with kithdb.create(tmp_path / "own", 3, tail_rows=10) as own:
            own.put(range(10), points(10))
            signal.alarm(300)
            while own.info().tail_records:
                Event().wait(0.01)

    with child_running(work):
        store.put(1, [1, 2, 3])


def test_a_child_reads_but_cannot_write(store, points):
    store.put(1, [1, 2, 3])
    writes = [
        lambda: store.put(2, [4, 5, 6]),
        lambda: store.load(2, [4, 5, 6]),
        lambda: store.delete(1),
        lambda: store.delete_where("$key = 1"),
        lambda: store.set_metadata(1, {}),
        store.reset_calibration,
        store.compact,
        store.sync,
        store.wait_idle,
    ]

    def work():
        assert store.search(points(300)).keys.tolist() == [[1]] * 300
        for write in writes:
            with pytest.raises(kithdb.ForkedError):
                write()
        store.close()

    with child_running(work):
        store.put(3, [7, 8, 9])
    assert list(store) == [1, 3]


def test_a_living_child_does_not_keep_the_writers_lock(store, path):
    wait, release = os.pipe()
    with child_running(lambda: os.read(wait, 1)):
        try:
            store.close()
            with kithdb.open(path) as reopened:
                assert not reopened.read_only
        finally:
            os.write(release, b".")
    os.close(wait)
    os.close(release)
