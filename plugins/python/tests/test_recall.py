"""Explaining, verifying, measuring and calibrating."""

import numpy as np
import pytest

import kithdb


@pytest.fixture
def indexed(path, points):
    with kithdb.create(path, dim=48) as store:
        store.load(range(5000), points(5000, 48))
        yield store


def test_without_rescoring_distances_are_estimates_and_recall_is_judged_by_true_ones(
    indexed, points
):
    queries = points(40, 48)
    found, truth = indexed.search(queries, rescore=False), indexed.search(queries, exact=True)
    np.testing.assert_allclose(found.distances[:, 0], truth.distances[:, 0], rtol=0.1)
    assert indexed.explain(queries[0], rescore=False).steps[0].measured == 0
    shares = [np.isin(*pair).mean() for pair in zip(found.keys, truth.keys, strict=True)]
    assert indexed.measure_recall(queries, rescore=False).per_query.tolist() == shares
    with pytest.raises(kithdb.ArgumentError, match="leave rescore on"):
        indexed.search(queries, exact=True, rescore=False)


def test_measuring_and_verifying_agree_with_exact_search(indexed, points):
    queries = points(40, 48)
    found, truth = indexed.search(queries, effort=10), indexed.search(queries, exact=True)
    shares = [np.isin(*pair).mean() for pair in zip(found.keys, truth.keys, strict=True)]
    recall = indexed.measure_recall(queries, effort=10)
    assert recall.per_query.tolist() == shares
    assert recall.low < recall.mean < recall.high < 1

    worst = np.argmin(shares)
    verified = indexed.verify(queries[worst], effort=10)
    assert verified.recall == verified.true_hits / 10 == shares[worst]
    assert set(verified.missed.keys) == set(truth.keys[worst]) - set(verified.hits.keys)

    probed = indexed.measure_recall(probes=30, exact=True)
    assert (probed.mean, len(probed.probes)) == (1, 30)
    assert "30 probes" in repr(probed)
    assert recall.hard_probes == []


def test_without_queries_the_hard_probes_are_reported_too(indexed):
    probed = indexed.measure_recall(probes=300, effort=10)
    assert [family.queries for family in probed.hard_probes] == [60, 60, 60, 60, 30, 30]
    worst = min(probed.hard_probes, key=lambda family: family.mean)
    assert worst.low < worst.mean < probed.mean
    assert f"{worst.mean:.4f} on the worst family" in repr(probed)


def test_an_explanation_has_a_step_for_each_part(indexed, points):
    [query] = points(1, 48)
    indexed.put(5000, query)
    explained = indexed.explain(query, 5, kithdb.key >= 1000, effort=20)
    segment, tail = explained.steps
    assert (segment.records, segment.eligible, segment.effort) == (5000, 4000, 20)
    assert (segment.stop, tail.stop) == ("effort", "exhausted")
    assert (tail.segment, tail.eligible, explained.hits.keys[0]) == (None, 1, 5000)


def test_calibration_is_kept_until_it_is_reset(indexed, points):
    with pytest.raises(kithdb.ArgumentError, match="24"):
        indexed.calibrate(points(3, 48))
    indexed.calibrate(points(30, 48))
    assert indexed.info().calibration_queries == 30
    indexed.reset_calibration()
    assert indexed.info().calibration_queries == 0


def test_a_recall_between_the_walk_s_and_the_sweep_s_is_reached(path):
    vectors = np.random.default_rng(3).standard_normal((12_300, 150), np.float32)
    queries, rows = vectors[:300], vectors[300:]
    with kithdb.create(path, dim=150) as store:
        store.load(range(len(rows)), rows, [{"n": n % 10} for n in range(len(rows))])
        assert store.explain(queries[0], effort=500).steps[0].strategy == "code_scan"
        for k, filter in [(1, None), (5, None), (10, None), (30, None), (10, "n > 0")]:
            for wanted in (0.7, 0.76, 0.79, 0.82, 0.85, 0.88):
                found = store.measure_recall(queries, k, filter=filter, recall=wanted)
                assert found.high >= wanted - 0.01, (k, filter, wanted)
