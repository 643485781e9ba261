"""A store that checks the queries that it is asked."""

import math

import pytest

import kithdb


def test_a_shortfall_is_measured_and_logged_once(path, points, caplog):
    with kithdb.create(path, 16) as store:
        store.load(range(20_000), points(20_000, 16))
        queries = points(2000, 16)
        fooling = queries[store.measure_recall(queries, recall=0.9).per_query <= 0.7]
        with pytest.raises(kithdb.ArgumentError, match="audit"):
            store.live_recall()
    assert len(fooling)

    with kithdb.open(path, read_only=True, audit="watch") as store:
        assert math.isnan(store.live_recall().mean)
        for _ in range(10_000_000):
            store.search(fooling, recall=0.9)
            if (live := store.live_recall()).queries >= 300:
                break
    assert live.low <= live.mean < 0.71 < live.asked
    assert caplog.text.count("where 0.900 was asked; calibrate") == 1
    with pytest.raises(kithdb.ArgumentError, match="off, watch, correct"):
        kithdb.open(path, audit="yes")
