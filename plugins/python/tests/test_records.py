"""What goes into a store comes back out."""

import numpy as np
import pytest

import kithdb
from kithdb._store import BULK_ROWS


@pytest.mark.parametrize("write", ["put", "load"])
def test_records_survive_reopening_bit_for_bit(path, points, write):
    vectors = points(3)
    metadata = [{"title": "Füße 🦶", "id": 2**64 - 1, "tags": ["a", None]}, None, {}]
    with kithdb.create(path, dim=3, metric="cosine", keys="str") as store:
        getattr(store, write)(["a", "", "ß\0"], vectors, metadata)
    with kithdb.open(path) as store:
        records = [store.get(key) for key in ("a", "", "ß\0")]
        assert [record.key for record in records] == ["a", "", "ß\0"]
        assert [record.metadata for record in records] == metadata
        assert np.stack([record.vector for record in records]).tobytes() == vectors.tobytes()
        assert (len(store), "a" in store, "b" in store, store.get("b")) == (3, True, False, None)


def test_one_record_needs_no_lists(path):
    with kithdb.create(path, dim=2, keys="str") as store:
        store.put("ab", [1, 2], {"n": np.int64(1), "v": np.arange(2)})
        store.put(["a", "b"], [[3, 4], [5, 6]])
        assert store.get("ab").metadata == {"n": 1, "v": [0, 1]}
        store.delete("ab")
        assert ["ab" in store, "a" in store, "b" in store] == [False, True, True]


@pytest.mark.parametrize("write", ["put", "load"])
def test_the_last_row_of_a_key_wins(store, write):
    store.put(1, [0, 0, 0], {"old": True})
    getattr(store, write)([1, 1], [[1, 1, 1], [2, 2, 2]])
    assert (len(store), store.get(1).vector.tolist(), store.get(1).metadata) == (1, [2] * 3, None)


def test_nothing_is_a_valid_batch(store):
    store.put([], [])
    store.load([], np.empty((0, 3)))
    store.delete([])
    assert len(store) == 0


def test_f16_stores_round_their_vectors(path, points):
    vector = points(1)[0]
    with kithdb.create(path, dim=3, dtype="f16") as store:
        store.put(1, vector)
        assert np.array_equal(store.get(1).vector, vector.astype(np.float16))


def test_a_large_put_bypasses_the_log_and_is_still_atomic(path, points):
    vectors = points(BULK_ROWS)
    with kithdb.create(path, dim=3, index="flat", tail_rows=2 * BULK_ROWS) as store:
        store.put(range(BULK_ROWS), vectors)
        assert (len(store), store.info().tail_records) == (BULK_ROWS, 0)
        vectors[-1, 0] = np.nan
        with pytest.raises(ValueError, match=f"row {BULK_ROWS - 1} .*NaN"):
            store.put(np.arange(BULK_ROWS) + BULK_ROWS, vectors)
        assert len(store) == BULK_ROWS


def test_a_batch_is_applied_in_order_when_its_block_ends(store, points):
    vectors = points(2)
    expected = vectors[1].copy()
    with store.batch() as batch:
        batch.delete(2)
        batch.put([1, 2], vectors)
        batch.delete({1, 99})
        vectors[:] = 0
        assert (len(store), repr(batch)) == (0, "<kithdb.Batch: 5 changes>")
    assert len(store) == 1
    assert np.array_equal(store.get(2).vector, expected)
    with pytest.raises(kithdb.ClosedError, match="batch has ended"):
        batch.delete(2)


def test_a_batch_that_fails_writes_nothing(store):
    with pytest.raises(LookupError), store.batch() as batch:
        batch.put(1, [1, 2, 3])
        raise LookupError
    with pytest.raises(ValueError, match="key 2"), store.batch() as batch:
        batch.put(1, [1, 2, 3])
        batch.put(2, [1, 2])
    assert len(store) == 0
