"""Searches against NumPy, and the shapes of their results."""

import sys
import tracemalloc

import numpy as np
import pytest

import kithdb


def true_distances(metric, queries, base):
    queries, base = queries.astype(np.float64), base.astype(np.float64)
    if metric == "l2":
        return np.linalg.norm(queries[:, None] - base, axis=2)
    if metric == "dot":
        return -queries @ base.T
    lengths = np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(base, axis=1))
    return 1 - queries @ base.T / lengths


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot"])
def test_searches_agree_with_numpy(path, points, metric):
    base, queries = points(3000, 12), points(50, 12)
    distances = true_distances(metric, queries, base)
    truth = np.argsort(distances, axis=1)[:, :10]
    with kithdb.create(path, dim=12, metric=metric) as store:
        store.load(range(2500), base[:2500])
        store.put(range(2500, 3000), base[2500:])

        hits = store.search(queries, exact=True)
        assert np.array_equal(hits.keys, truth)
        np.testing.assert_allclose(hits.distances, np.sort(distances)[:, :10], rtol=1e-10)
        for accuracy in ({}, {"recall": 0.99}, {"effort": 200}, {"effort": 10**30}):
            found = store.search(queries, threads=2, **accuracy).keys
            assert (found[:, :, None] == truth[:, None]).any(axis=1).mean() > 0.9


@pytest.mark.parametrize(
    ("queries", "k", "shape"),
    [
        ((3,), 2, (2,)),
        ((1, 3), 2, (1, 2)),
        ((4, 3), 10**40, (4, 5)),
        ((4, 3), np.int8(3), (4, 3)),
        ((4, 3), 0, (4, 0)),
        ((0, 3), 10, (0, 5)),
    ],
)
def test_hits_are_shaped_by_the_queries_and_k(store, points, queries, k, shape):
    store.put(range(5), points(5))
    hits = store.search(np.ones(queries), k)
    assert hits.keys.shape == hits.distances.shape == shape
    assert (hits.keys.dtype, hits.distances.dtype, hits.metadata) == (np.uint64, np.float64, None)


def test_an_empty_store_has_no_hits(store, points):
    assert store.search([1, 2, 3]).keys.shape == (0,)
    assert store.search(points(2)).keys.shape == (2, 0)


def test_hits_bring_string_keys_and_metadata(path):
    with kithdb.create(path, dim=1, keys="str") as store:
        store.put(["b", "a", "far"], [[1], [1], [9]], [{"n": 1}, None, {"n": 9}])
        one = store.search([0], k=2, metadata=True)
        many = store.search([[0], [8]], k=1, metadata=True)
    assert (one.keys.dtype, one.keys.tolist()) == (object, ["a", "b"])
    assert one.metadata == [None, {"n": 1}]
    assert (many.keys.tolist(), many.metadata) == ([["a"], ["far"]], [[None], [{"n": 9}]])
    assert repr(one) == "Hits(keys=array(['a', 'b'], dtype=object), distances=array([1., 1.]))"


def test_an_index_is_chosen_by_name(store):
    store.put(1, [1, 2, 3])
    [name] = store.info().indexes
    assert store.search([0, 0, 0], index=name).keys.tolist() == [1]


def test_a_search_within_a_radius_may_be_approximate(store, points):
    store.load(range(500), points(500))
    exact = store.search_within([0, 0, 0], 0.6)
    rough = store.search_within([0, 0, 0], 0.6, k=100, effort=200)
    assert 0 < len(rough.keys) < 100
    assert set(rough.keys) <= set(exact.keys)
    with pytest.raises(kithdb.ArgumentError, match="need a k"):
        store.search_within([0, 0, 0], 0.6, effort=200)


@pytest.mark.parametrize(
    "form",
    [
        lambda query: query,
        lambda query: query.astype(np.float64),
        lambda query: np.repeat(query, 2)[::2],
        lambda query: query[::-1].astype(np.float64)[::-1],
        lambda query: query.view(np.memmap),
        lambda query: query.tolist(),
    ],
)
def test_one_query_runs_no_python_code(store, points, form):
    store.put(range(50), points(50))
    query, calls = points(1)[0], []
    expected, given = store.search([query]).keys[0], form(query)
    store.search(given)  # Gets the lazy imports out of the way.
    sys.setprofile(lambda frame, event, _: calls.append(frame) if event == "call" else None)
    found = store.search(given, 10, recall=0.95).keys
    sys.setprofile(None)
    assert (calls, found.tolist()) == ([], expected.tolist())


def test_a_batch_makes_no_python_object_for_a_query_or_a_hit(store, points):
    store.put(range(1000, 1050), points(50))
    queries = points(5000)
    store.search(queries[:300]).keys.sum()
    tracemalloc.start()
    hits = store.search(queries)
    shapes = hits.keys.shape, hits.distances.shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shapes == ((5000, 10),) * 2
    assert peak < len(queries)
    assert hits.keys is hits.keys
