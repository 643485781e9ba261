"""A handle that a child inherits."""

import os
from contextlib import contextmanager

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
