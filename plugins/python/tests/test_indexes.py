"""Named indexes, the list of kinds, and the guarantee."""

import numpy as np
import pytest

import kithdb


def test_an_index_is_added_searched_and_dropped(store, path, points):
    vectors = points(500)
    store.load(range(500), vectors)
    store.add_index("trees", "annoy")
    assert store.info().indexes == {"default": "graph", "trees": "annoy"}
    explained = store.explain(vectors[7], index="trees", effort=50)
    assert (explained.hits.keys[0], explained.steps[0].strategy) == (7, "index")
    store.drop_index("default")
    store.close()
    with kithdb.open(path, read_only=True) as reopened:
        assert reopened.info().indexes == {"trees": "annoy"}
        with pytest.raises(kithdb.ReadOnlyError):
            reopened.add_index("small", "srs")
    assert kithdb.fsck(path).ok


def test_a_watcher_that_raises_stops_the_build(path, points):
    def give_up(stage, done, total):
        raise TimeoutError

    with kithdb.create(path, dim=32, index="flat") as store:
        store.load(range(30_000), points(30_000, 32))
        with pytest.raises(TimeoutError):
            store.add_index("graph", "graph", progress=give_up)
        assert store.info().indexes == {"default": "flat"}


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda store: store.add_index("default", "srs"), ValueError, "already has"),
        (lambda store: store.add_index("", "srs"), ValueError, "cannot name"),
        (lambda store: store.add_index(1, "srs"), TypeError, "name must be a str"),
        (lambda store: store.add_index("x", "tree"), ValueError, "choose one of"),
        (lambda store: store.add_index("x", None), TypeError, "kind must be a str"),
        (lambda store: store.drop_index("x"), ValueError, "no index"),
        (lambda store: store.drop_index("default"), ValueError, "only index"),
        (lambda store: store.search([1, 2, 3], guarantee=(2, 0.9)), ValueError, "kind srs"),
        (lambda store: store.search([1, 2, 3], guarantee=(0.9, 2)), ValueError, "ratio must"),
        (lambda store: store.search([1, 2, 3], guarantee=2), TypeError, "ratio and a prob"),
        (lambda store: store.search([1, 2, 3], guarantee=(2,)), TypeError, "ratio and a prob"),
        (lambda store: store.search([1, 2, 3], guarantee=(2, 0.9), exact=True), ValueError, "one"),
    ],
)
def test_mistakes_are_named(store, call, error, words):
    with pytest.raises(error, match=words) as raised:
        call(store)
    assert isinstance(raised.value, kithdb.Error)
    assert store.info().indexes == {"default": "graph"}


def test_every_listed_kind_can_be_added(store, points):
    kinds = kithdb.index_kinds()
    assert next(iter(kinds)) == "graph"
    assert kinds["graph"].parameters["degree"].values == "a whole number from 4 to 256"
    vectors = points(50)
    store.load(range(50), vectors)
    for kind in kinds:
        store.add_index(kind, kind)
        assert store.search(vectors[7], k=1, index=kind, effort=50).keys == [7]


def test_srs_gives_a_guarantee(path, points):
    queries = points(100, 16)
    with kithdb.create(path, dim=16, index="srs") as store:
        store.load(range(2000), points(2000, 16))
        truth = store.search(queries, exact=True).distances
        found = store.search(queries, guarantee=(1.2, 0.9)).distances
        assert np.all(found <= 1.2 * truth, axis=1).mean() >= 0.9
        assert store.measure_recall(queries, guarantee=[1, 0.9]).mean >= 0.9
        assert store.truth(queries).measure(guarantee=(1, 0.9)).mean >= 0.9
        assert store.verify(queries[0], guarantee=(1, 0.999)).recall == 1
        assert store.explain(queries[0], guarantee=(2, 0.9)).steps[0].strategy == "index"
