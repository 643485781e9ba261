"""Pages, groups, diversity and examples, and the forms that hits take."""

import pickle

import numpy as np
import pytest

import kithdb

ROWS, DIM = 6000, 24


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(5)
    return rng.standard_normal((ROWS + 200, 8), np.float32) @ rng.standard_normal(
        (8, DIM), np.float32
    )


@pytest.fixture(scope="module")
def queries(rows):
    return rows[ROWS:]


@pytest.fixture(scope="module")
def sources(rows):
    """One source has half of the records, and some records have none."""
    return [None if n % 97 == 0 else "big" if rows[n, 0] > 0 else n % 40 for n in range(ROWS)]


@pytest.fixture(scope="module")
def store(tmp_path_factory, rows, sources):
    with kithdb.create(tmp_path_factory.mktemp("results"), DIM) as store:
        metadata = [{"source": it, "n": n, "by": {"name": "é"}} for n, it in enumerate(sources)]
        store.load(range(5800), rows[:5800], metadata[:5800])
        store.put(range(5800, ROWS), rows[5800:ROWS], metadata[5800:])
        yield store


def nearest(rows, query):
    return np.argsort(np.linalg.norm(rows[:ROWS].astype(float) - query, axis=1)).tolist()


def pages(store, query, count, **options):
    found, cursor = [], None
    for _ in range(count):
        found.append(hits := store.search(query, after=cursor, **options))
        cursor = hits.cursor
    return found


def test_pages_never_repeat_and_keep_the_recall(store, rows, queries):
    recalls = []
    for query in queries[:60]:
        found = pages(store, query, 3)
        keys = [hit.key for page in found for hit in page]
        distances = [hit.distance for page in found for hit in page]
        assert (len(set(keys)), distances) == (30, sorted(distances))
        recalls.append(len(set(keys) & set(nearest(rows, query)[:30])) / 30)
    assert np.mean(recalls) >= 0.95


def test_pages_go_through_ties_to_the_end(path):
    with kithdb.create(path, 1, keys="str") as store:
        store.put([f"é{n:02}" for n in range(25)], [[n // 20] for n in range(25)])
        found = pages(store, [0], 4)
        assert [hit.key for page in found for hit in page] == list(store)
    assert (len(found[3]), found[3].cursor, bool(found[3])) == (0, None, True)


def true_groups(rows, sources, query):
    groups = {}
    for key in nearest(rows, query):
        groups.setdefault(sources[key], []).append(key)
    return groups


@pytest.mark.parametrize(("k", "per_group"), [(1, 1), (10, 1), (5, 3), (100, 2)])
def test_exact_groups_are_those_of_the_nearest_records(store, rows, sources, queries, k, per_group):
    batch = store.search(queries[:5], k, group_by="source", per_group=per_group, exact=True)
    for query, hits in zip(queries[:5], batch, strict=True):
        groups = list(true_groups(rows, sources, query).items())[:k]
        expected = [(key, source) for source, keys in groups for key in keys[:per_group]]
        assert [(hit.key, hit.group) for hit in hits] == expected


def test_pages_of_groups_repeat_no_group(store, rows, sources, queries):
    found = pages(store, queries[0], 3, k=7, group_by="source", per_group=2, exact=True)
    groups = [hit.group for page in found for hit in page]
    assert list(dict.fromkeys(groups)) == list(true_groups(rows, sources, queries[0]))[:21]


@pytest.mark.parametrize(
    "arrangement",
    [
        {"group_by": "source"},
        {"group_by": "source", "per_group": 3},
        {"diversity": 0.5, "candidates": 15},
    ],
    ids=str,
)
@pytest.mark.parametrize("recall", [0.7, 0.95])
def test_the_recall_holds_against_the_exact_form(store, queries, arrangement, recall):
    # At a higher recall, so small a store may be cheaper to scan.
    assert "index" in store.explain(queries[0], recall=0.7, **arrangement).steps[0].strategy
    found = store.search(queries, recall=recall, **arrangement)
    truth = store.search(queries, exact=True, **arrangement)
    shares = [len(set(a.keys) & set(b.keys)) / len(b) for a, b in zip(found, truth, strict=True)]
    assert np.mean(shares) >= recall
    measured = store.measure_recall(queries, recall=recall, **arrangement).mean
    assert measured == pytest.approx(np.mean(shares), abs=0.01)


def test_diversity_passes_over_a_near_copy(path):
    with kithdb.create(path, 2, "cosine") as store:
        store.put(range(3), [[1, 0.2], [1, 0.21], [1, -0.4]])
        assert store.search([1, 0], 2, diversity=0).keys.tolist() == [0, 1]
        assert store.search([1, 0], 2, diversity=0.5).keys.tolist() == [0, 2]


def test_examples_make_the_query_and_are_no_hits(store, rows):
    mean = rows[[7, 8]].mean(axis=0)
    expected = [key for key in nearest(rows, 2 * mean - rows[9]) if key not in (7, 8, 9)]
    assert store.search_like([7, 8], unlike=[9], exact=True).keys.tolist() == expected[:10]
    assert store.search_like(7, 3, exact=True).keys.tolist() == nearest(rows, rows[7])[1:4]


def test_a_radius_for_a_batch(store, queries):
    batch = store.search_within(queries[:20], 8, metadata=["n"])
    singly = [store.search_within(query, 8).keys.tolist() for query in queries[:20]]
    assert [hits.keys.tolist() for hits in batch] == [it.tolist() for it in batch.keys] == singly
    assert len(set(map(len, singly))) > 1
    assert batch.to_pandas().groupby("query")["n"].agg(list).tolist() == [it for it in singly if it]


def test_chosen_fields_become_columns(store, queries):
    hits = store.search(queries[:2], 3, metadata=["n", "by.name", "absent"])
    assert hits[1][0].metadata == {"n": hits.keys[1, 0], "by.name": "é"}
    table = hits.to_arrow()
    assert table.column_names == ["query", "key", "distance", "n", "by.name"]
    assert table.to_pydict() == hits.to_pandas().to_dict("list")
    assert table["query"].to_pylist() == [0, 0, 0, 1, 1, 1]


def test_a_table_loses_no_value(path):
    with kithdb.create(path, 1) as store:
        store.put([1, 2], [[1], [2]], [{"key": "k", "id": 2**64 - 1, "x": 1}, {"x": "a"}])
        hits = store.search([0], metadata=True)
    expected = {"key": [1, 2], "distance": [1, 2], "metadata.key": ["k", None]}
    assert hits.to_arrow().to_pydict() == {**expected, "id": [2**64 - 1, None], "x": ["1", '"a"']}
    assert hits.to_pandas()["id"].tolist() == [2**64 - 1, None]


@pytest.mark.parametrize("batch", [0, slice(0), slice(3)], ids=str)
def test_hits_survive_pickling(store, queries, batch):
    hits = store.search(queries[batch], group_by="source", metadata=True)
    copy = pickle.loads(pickle.dumps(hits))
    assert (repr(copy), copy.metadata, copy.cursor) == (repr(hits), hits.metadata, hits.cursor)
    assert copy.to_arrow() == hits.to_arrow()


def test_only_a_read_only_store_can_be_pickled(store):
    with kithdb.open(store.path, True) as reader, pickle.loads(pickle.dumps(reader)) as copy:
        assert (len(copy), copy.read_only) == (ROWS, True)
    for other in (store, store.snapshot()):
        with pytest.raises(TypeError, match=r"read.only"):
            pickle.dumps(other)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"after": "page 2"}, "cursor"),
        ({"per_group": 2}, "needs group_by"),
        ({"group_by": "by"}, "object"),
        ({"diversity": 2}, "from 0 to 1"),
        ({"diversity": 0.5, "group_by": "n"}, "choose one"),
        ({"metadata": "n"}, "a list of fields"),
    ],
)
def test_mistakes_are_named(store, queries, options, cause):
    with pytest.raises(kithdb.Error, match=cause):
        store.search(queries[0], **options)


@pytest.mark.parametrize("k", [0, 1, 10**30])
@pytest.mark.parametrize("accuracy", [{}, {"effort": 10**30}, {"exact": True}], ids=str)
def test_any_k_will_do(path, k, accuracy):
    with kithdb.create(path, 1) as store:
        store.load(range(3), [[0], [1], [2]], [{"g": n} for n in range(3)])
        for arrangement in [{"group_by": "g", "per_group": 10**30}, {"diversity": 1}]:
            assert len(store.search([0], k, **accuracy, **arrangement)) == min(k, 3)
        assert store.neighbours(k, **accuracy)[1].keys.shape == (3, min(k, 2))


def test_neighbours_keep_the_recall(store, rows):
    keys, hits = store.neighbours(5, recall=0.9)
    assert (keys.tolist(), hits.keys.shape) == (list(range(ROWS)), (ROWS, 5))
    assert not (hits.keys == keys[:, None]).any()
    truth = store.neighbours(5, exact=True)[1].keys
    assert truth[77].tolist() == nearest(rows, rows[77])[1:6]
    assert (hits.keys[:, :, None] == truth[:, None]).any(axis=2).mean() >= 0.9


def test_neighbours_stream_within_a_filter(store):
    blocks = list(store.neighbour_blocks(300, "n < 1000", metadata=["n"]))
    assert len(blocks) > 1
    assert np.concatenate([keys for keys, _ in blocks]).tolist() == list(range(1000))
    assert max(hits.keys.max() for _, hits in blocks) == 999


def test_a_watcher_stops_neighbours(store):
    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store.neighbours(1000, exact=True, progress=stop)


@pytest.mark.parametrize("accuracy", [{}, {"exact": True}, {"effort": 40}], ids=str)
def test_duplicates_are_linked_through_each_other(path, rows, accuracy):
    vectors = rows[:3000].copy()
    vectors[100:400], vectors[400:420] = vectors[100], vectors[100] + 0.001
    vectors[[2, 1]] = vectors[0] + [[0.002], [0.004]]
    with kithdb.create(path, DIM) as store:
        store.load(range(3000), vectors)
        store.put(9999, vectors[50])
        groups = [[0, 1, 2], [50, 9999], list(range(100, 420))]
        assert store.duplicates(0.012, **accuracy) == groups
        assert store.duplicates(0.012, "$key != 2", **accuracy) == groups[1:]
