"""Reads that must agree with each other."""

import numpy as np
import pytest

import kithdb


def test_a_snapshot_outlasts_commits_compaction_and_close(store, points):
    vectors = points(100)
    store.load(range(100), vectors, [{"n": n} for n in range(100)])
    snapshot = store.snapshot()
    store.delete(range(50, 100))
    store.compact()
    assert store.last_key() == 49
    store.close()

    assert (len(snapshot), snapshot.last_key(), snapshot.count("n >= 90")) == (100, 99, 10)
    assert list(snapshot) == list(range(100))
    assert snapshot.get(99).metadata == {"n": 99}
    assert snapshot.search(vectors[99], 1).keys.tolist() == [99]
    assert repr(snapshot) == "<kithdb.Snapshot: 100 x 3, l2>"
    assert not hasattr(snapshot, "put")
    with pytest.raises(kithdb.ClosedError):
        store.snapshot()


def test_one_truth_serves_many_measurements(store, points):
    store.load(range(500), points(500))
    queries = points(30)
    truth = store.truth(queries, 5, "$key < 400")
    expected = store.measure_recall(queries, 5, "$key < 400", effort=5)
    store.delete(range(500))
    assert np.array_equal(truth.measure(effort=5).per_query, expected.per_query)
    assert truth.measure(exact=True).mean == 1
    assert (store.last_key(), repr(truth)) == (None, "<kithdb.Truth: k=5, filter='$key < 400'>")
