"""Every usual way to hold keys and vectors gives the same records."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import kithdb

ROWS = [[1, 2, 3], [4, 5, 6]]
MATRIX = np.array(ROWS, np.float32)


def column_of_lists():
    column = np.empty(2, object)
    column[:] = list(MATRIX)
    return column


VECTORS = {
    "lists": ROWS,
    "list of arrays": list(MATRIX),
    "column of lists": column_of_lists(),
    "fractions": [[Fraction(x) for x in row] for row in ROWS],
    "fortran": np.asfortranarray(MATRIX),
    "strided": np.repeat(MATRIX, 2, axis=1)[:, ::2],
    "fortran f64": np.asfortranarray(MATRIX, np.float64),
    "reversed": MATRIX[::-1].copy()[::-1],
    "unaligned": np.frombuffer(b"\0" + MATRIX.tobytes(), np.float32, offset=1).reshape(2, 3),
    "read-only": np.frombuffer(MATRIX.tobytes(), np.float32).reshape(2, 3),
    "buffer": memoryview(MATRIX),
    **{dtype: MATRIX.astype(dtype) for dtype in ("f2", "f8", ">f4", ">f8", "u1", "i8")},
}


@pytest.mark.parametrize("vectors", VECTORS.values(), ids=VECTORS)
def test_vectors(store, vectors):
    store.put([0, 1], vectors)
    assert [store.get(key).vector.tolist() for key in (0, 1)] == ROWS
    assert store.search(vectors, k=1).keys.tolist() == [[0], [1]]


@pytest.mark.parametrize(
    "keys",
    [
        (5, 6),
        range(5, 7),
        iter([5, 6]),
        {5: "a", 6: "b"}.keys(),
        [np.int8(5), np.uint64(6)],
        np.array([5, 6], ">i4"),
        np.array([5, 6], object),
    ],
)
def test_keys(store, keys):
    store.put(keys, ROWS)
    assert store.search(ROWS[0]).keys.tolist() == [5, 6]


@pytest.mark.parametrize("form", [list, lambda keys: np.array(keys, np.uint64)])
def test_the_largest_key_keeps_every_digit(store, form):
    store.put(form([1, 2**64 - 1]), ROWS)
    found = store.search(ROWS[1]).keys
    assert found.tolist() == [2**64 - 1, 1]
    assert store.get(found[0]).key == 2**64 - 1
    store.delete(found)
    assert len(store) == 0


def test_a_memory_map_is_not_copied(tmp_path, path, points):
    np.save(tmp_path / "base.npy", points(500, 1024))
    mapped = np.load(tmp_path / "base.npy", mmap_mode="r")
    with kithdb.create(path, dim=1024, index="flat") as store:
        store.put(0, mapped[0])  # Gets the lazy imports out of the way.
        tracemalloc.start()
        store.put(range(500), mapped)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(store) == 500
    assert peak < mapped.nbytes / 10
