"""Filters, and the calls that take them."""

import operator
import pickle
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

import kithdb
from kithdb import Filter, field, key

METADATA = [
    {"year": 2019, "lang": "en", "tags": ["new"], "a": {"b": 2**64 - 1}},
    {"year": 2020.5, "lang": "it's", "draft": True, "a": {"b": 2**64 - 2}},
    {"year": 2021, "lang": "en", "a.b": -1},
    None,
]
METADATA[0] |= {"at": "2024-05-01T12:00:00Z", "crumbs": [{"id": "top"}, {"id": "sub"}]}
METADATA[1] |= {"at": "2024-05-01T12:00:00.500Z", "took": "PT10S", "big": 2**70 + 1}
METADATA[2] |= {"at": "2024-05-01T07:00:01-05:00", "crumbs": {"id": "top"}}
METADATA[0] |= {"took": "PT9S", "big": 2**70}


@pytest.fixture(params=["put", "load"])
def filled(request, store):
    """Key n lies at distance n from the origin, in the tail or in a segment."""
    getattr(store, request.param)(range(4), [[n, 0, 0] for n in range(4)], METADATA)
    return store


@pytest.mark.parametrize(
    ("filter", "keys"),
    [
        ("lang = 'en' AND year >= 2020", [2]),
        (Filter("year < 2021"), [0, 1]),
        (field("lang") == "it's", [1]),
        (field("lang") != "en", [1]),
        (field("year") <= 2020.5, [0, 1]),
        (np.float32(2020) < field("year"), [1, 2]),
        (field("draft") == np.True_, [1]),
        (field("a", "b") == 2**64 - 1, [0]),
        (field("a.b") < 0, [2]),
        (field("tags").contains("new") | field("year").is_null(), [0, 3]),
        (field("year").is_in(np.array([2019, 2021])) & ~(key >= 2), [0]),
        (Filter.keys({3, 1, 9}), [1, 3]),
        (Filter.keys([]), []),
        ("lang LIKE 'e_' AND lang NOT LIKE 'E%'", [0, 2]),
        (field("lang").ilike("IT%") | field("lang").starts_with("%"), [1]),
        (field("lang").contains_text("'"), [1]),
        ("tags CONTAINS ANY ('old', 'new')", [0]),
        (field("tags").contains_any([]), []),
        ("crumbs.id = 'top'", [0, 2]),
        ("NOT crumbs.id = 'sub'", [2]),
        (field("year").between(2019.5, 2021), [1, 2]),
        ("at >= '2024-05-01T12:00:00Z'", [0, 1, 2]),
        ("at > TIMESTAMP '2024-05-01 12:00'", [1, 2]),
        (field("at") < datetime(2024, 5, 1, 12, 0, 1, tzinfo=timezone.utc), [0, 1]),
        (field("at") >= date(2024, 5, 2), []),
        (field("took") > timedelta(seconds=9), [1]),
        ("took < INTERVAL 'PT1M'", [0, 1]),
        (field("big") == 2**70 + 1, [1]),
        (field("big") < Decimal(2**70) + Decimal("0.5"), [0]),
        (f"big = {2**70}", [0]),
    ],
    ids=repr,
)
def test_every_call_agrees_on_what_matches(filled, filter, keys):
    assert filled.search([0, 0, 0], 10, filter).keys.tolist() == keys
    for queries in (0, 2, 300):
        assert filled.search(np.zeros((queries, 3)), 10, filter).keys.shape == (queries, len(keys))
    assert [record.key for record in filled.records(filter)] == list(filled.keys(filter)) == keys
    assert filled.count(filter) == filled.delete_where(filter) == len(keys)
    assert list(filled) == sorted({0, 1, 2, 3} - set(keys))


@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        (lambda _: 1 < field("a") < 3, TypeError, "neither true nor false"),
        (lambda _: field("a") > 1 & field("b") > 2, TypeError, "parentheses"),
        (lambda _: (key > 1) & "a = 1", TypeError, "must be a Filter"),
        (lambda _: field("a").is_in([None]), TypeError, "is_null"),
        (lambda _: field("a") == [1], TypeError, "not list"),
        (lambda _: field("a") == Fraction(1, 3), ValueError, "rounded"),
        (lambda _: field("a", 1), TypeError, "must be a str"),
        (lambda store: store.count("a >"), ValueError, "expected"),
        (lambda store: store.count(field("a") < np.nan), ValueError, "NaN"),
        (lambda store: store.count(key == "one"), ValueError, "keys are integers"),
        (lambda store: store.delete_where(None), TypeError, "not NoneType"),
        (lambda store: store.search([0, 0, 0], filter={"a": 1}), TypeError, "not dict"),
        (lambda store: store.explain([[0, 0, 0]]), ValueError, "one vector"),
        (lambda store: store.set_metadata([1, 2], [{}]), ValueError, "for each key"),
    ],
)
def test_mistakes_are_named(store, mistake, kind, words):
    with pytest.raises(kind, match=words) as raised:
        mistake(store)
    assert isinstance(raised.value, kithdb.Error)


@pytest.mark.parametrize(
    ("filter", "advice"),
    [
        ("lang CONTAINS 'e'", "write lang LIKE '%e%'"),
        ("tags = 'new'", "write tags CONTAINS 'new'"),
        ("yaer > 1950", "did you mean year"),
        ("year = '2019'", "without quotes"),
    ],
)
def test_a_filter_that_cannot_match_says_why(filled, filter, advice):
    assert advice in filled.explain([0, 0, 0], filter=filter).advice[0]
    for call in (
        filled.count,
        filled.keys,
        filled.delete_where,
        lambda it: filled.search([0, 0, 0], 1, it),
    ):
        with pytest.warns(kithdb.FilterWarning, match=advice) as caught:
            call(filter)
        assert [warning.filename for warning in caught] == [__file__]


def test_a_long_chain_is_not_nested(filled):
    chain = reduce(operator.or_, (key == 2 * n for n in range(30_000)))
    assert list(filled.keys(pickle.loads(pickle.dumps(chain)))) == [0, 2]


def test_a_filter_shows_its_condition_briefly():
    assert repr(~(field("a", "b") >= 3)) == "<kithdb.Filter: NOT (a.b >= 3)>"
    assert len(repr(field("a") == "é" * 9000)) < 300


def test_search_within_a_radius(filled):
    assert filled.search_within([0, 0, 0], 2).keys.tolist() == [0, 1, 2]
    hits = filled.search_within([3, 0, 0], 9, "lang = 'en'", k=1, metadata=True)
    assert (hits.keys.tolist(), hits.metadata) == ([2], [METADATA[2]])


def test_metadata_changes_in_order_and_keeps_the_vector(filled):
    filled.set_metadata([0, 1], {"old": True})
    with filled.batch() as batch:
        batch.set_metadata([1, 2], [None, {"old": True}])
        batch.delete_where("old = TRUE")
    with pytest.raises(kithdb.ArgumentError, match="key 0"):
        filled.set_metadata([1, 0], {"never": 1})
    gone, kept = filled.get_many([0, 1])
    assert (gone, kept.vector.tolist(), kept.metadata) == (None, [1, 0, 0], None)
    assert list(filled) == [1, 3]


def test_iteration_is_in_key_order_and_of_one_moment(path, points):
    keys = [str(number) for number in range(700)]
    with kithdb.create(path, dim=3, keys="str") as store:
        store.load(keys[:400], points(400))
        store.put(keys[400:], points(300))
        before = iter(store)
        store.delete(store.keys(key < "5"))
        assert list(before) == sorted(keys)
        assert store.count() == sum(name >= "5" for name in keys)


def test_any_number_of_filters_combine(path):
    with kithdb.create(path, dim=1) as store:
        store.put(range(4), [[0]] * 4)
        parts = ["$key < 2", kithdb.key > 0]
        assert list(store.keys(kithdb.Filter.all(parts))) == [1]
        assert list(store.keys(kithdb.Filter.any(kithdb.key == n for n in (0, 3)))) == [0, 3]
        assert (store.count(kithdb.Filter.all([])), store.count(kithdb.Filter.any([]))) == (4, 0)


def test_a_filter_means_the_same_after_pickling(store, points):
    store.put(range(9), points(9), [{"a": {"b.c": key}, "tags": [key % 2]} for key in range(9)])
    inner, tags = kithdb.field("a", "b.c"), kithdb.field("tags")
    for filter in [
        (inner >= 2) & ~inner.is_in(iter([3, 4])) | (kithdb.key == 0),
        kithdb.Filter.all([tags.contains(1), "$key > 1", ~tags.is_null()]),
        kithdb.Filter.any([kithdb.Filter.keys(range(2)), kithdb.Filter("$key = 8")]),
    ]:
        assert list(store.keys(pickle.loads(pickle.dumps(filter)))) == list(store.keys(filter))
        assert 0 < store.count(filter) < 9
