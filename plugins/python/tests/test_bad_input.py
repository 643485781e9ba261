"""Bad input gets a kithdb.Error that names the cause, and leaves the store as it was."""

import itertools
from contextlib import contextmanager
from functools import reduce

import numpy as np
import pytest

import kithdb

ROWS = [[1, 2, 3], [4, 5, 6]]


@contextmanager
def refused(kind, cause):
    with pytest.raises(kind, match=cause) as caught:
        yield
    assert isinstance(caught.value, kithdb.Error)


def nested(depth):
    return reduce(lambda inner, _: {"a": inner}, range(depth), 0)


@pytest.mark.parametrize("write", ["put", "load"])
@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({"keys": [1, -1]}, ValueError, "row 1 is negative"),
        ({"keys": np.array([-1, 1])}, ValueError, "row 0 is negative"),
        ({"keys": [1, 2**64]}, ValueError, "row 1 is too large"),
        ({"keys": [1, 2.5]}, ValueError, r"row 1 is a float \(2.5\)"),
        ({"keys": np.array([1.0, 2.0])}, ValueError, "row 0 is a float"),
        ({"keys": [1, None]}, TypeError, "row 1 must be an int or a str, not NoneType"),
        ({"keys": [True, False]}, TypeError, "not bool"),
        ({"keys": [1, "two"]}, ValueError, "keys are integers"),
        ({"keys": ["\ud800", "b"]}, ValueError, "surrogate"),
        ({"keys": {1, 2}}, TypeError, "no order"),
        ({"keys": [1]}, ValueError, r"each vector \(2\), but has 1"),
        ({"keys": itertools.count()}, ValueError, "but has more"),
        ({"vectors": [[1, 2], [3, 4]]}, ValueError, "2 dimensions, but the store has 3"),
        ({"vectors": np.empty((2, 0), np.float32)}, ValueError, "0 dimensions"),
        ({"vectors": [[1, 2, 3], [4, 5]]}, ValueError, "equal length"),
        ({"vectors": np.ones((2, 3, 1), np.float32)}, ValueError, r"shaped \(2, 3, 1\)"),
        ({"vectors": [[1, 2, 3], [4, np.nan, 6]]}, ValueError, "row 1 .*NaN"),
        ({"vectors": [[1, 2, 3], [4, 1e300, 6]]}, ValueError, "row 1 .*infinite"),
        ({"vectors": [[1, 2, 3], [4, None, 6]]}, TypeError, "real numbers"),
        ({"vectors": np.array(ROWS, str)}, TypeError, "real numbers"),
        ({"vectors": np.array(ROWS, complex)}, TypeError, "real numbers"),
        ({"vectors": np.ma.masked_equal(np.float32(ROWS), 5)}, ValueError, "masked"),
        ({"metadata": {"a": 1}}, ValueError, "metadata needs one entry"),
        ({"metadata": [{}, "text"]}, TypeError, "row 1 must be a dict"),
        ({"metadata": [{}, {"a": {1}}]}, TypeError, "row 1 .*set"),
        ({"metadata": [{}, {"a": "\ud800"}]}, ValueError, "row 1 .*JSON"),
        ({"metadata": [{}, {"a": "\ud800"}]}, ValueError, "row 1 .*surrogate"),
        ({"metadata": [{}, {"a": "x" * 2**20}]}, ValueError, "row 1 .*1 MiB"),
        ({"metadata": [{}, nested(65)]}, ValueError, "row 1 .*nested 65 deep"),
        ({"metadata": [{}, nested(20_000)]}, ValueError, "row 1"),
    ],
)
def test_records(store, write, change, kind, cause):
    with refused(kind, cause):
        getattr(store, write)(**{"keys": [1, 2], "vectors": ROWS, **change})
    assert len(store) == 0


@pytest.mark.parametrize("call", ["get", "delete", "__contains__"])
@pytest.mark.parametrize(
    ("key", "kind", "cause"),
    [(-1, ValueError, "negative"), ("a", ValueError, "integers"), (b"ab", TypeError, "not bytes")],
)
def test_keys(store, call, key, kind, cause):
    with refused(kind, cause):
        getattr(store, call)(key)


@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({"queries": [1, 2]}, ValueError, "2 dimensions"),
        ({"queries": [[1, 2, 3], [1, np.inf, 3]]}, ValueError, "query 1: .*infinite"),
        ({"queries": np.ma.masked_equal(np.float32(ROWS), 5)}, ValueError, "masked"),
        ({"queries": np.array(1, np.float32)}, ValueError, "one vector or a matrix"),
        ({"queries": "some text"}, TypeError, "real numbers"),
        ({"k": -1}, ValueError, "k must not be negative"),
        ({"k": 2.0}, TypeError, "k must be an int, not float"),
        ({"recall": 95}, ValueError, "at most 1"),
        ({"recall": "high"}, TypeError, "recall must be a float"),
        ({"effort": 9}, ValueError, "at least k"),
        ({"recall": 0.9, "exact": True}, ValueError, "only one of"),
        ({"exact": "no"}, TypeError, "True or False"),
        ({"index": "absent"}, ValueError, "no index"),
        ({"threads": 0}, ValueError, "threads must be from 1"),
    ],
)
def test_searches(store, change, kind, cause):
    with refused(kind, cause):
        store.search(**{"queries": ROWS, **change})


@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({"path": None}, TypeError, "path must be"),
        ({"dim": 0}, ValueError, "from 1 to 65536"),
        ({"dim": 10**30}, ValueError, "from 1 to 65536"),
        ({"metric": "euclid"}, ValueError, "l2, cosine, dot"),
        ({"keys": int}, TypeError, "keys must be a str"),
        ({"dtype": "f64"}, ValueError, "f32, f16"),
        ({"index": "graph:colour=red"}, ValueError, "no parameter"),
        ({"tail_rows": 0}, ValueError, "tail_rows"),
        ({"unsynced_commits": "no"}, TypeError, "True or False"),
    ],
)
def test_settings(path, change, kind, cause):
    with refused(kind, cause):
        kithdb.create(**{"path": path, "dim": 3, **change})
    assert not path.exists()
