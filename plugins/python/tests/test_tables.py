"""Columns of pandas and Arrow, and other objects that can become arrays."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import kithdb
from kithdb._vectors import floats

ROWS = [[1, 2, 3], [4, 5, 6]]
PADDED = [None, [9, 9, 9], *ROWS, None]
FIXED = pa.list_(pa.float32(), 3)


class Convertible:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype)


VECTORS = {
    "list": pa.array(ROWS),
    "large list": pa.array(ROWS, pa.large_list(pa.float64())),
    "fixed size": pa.array(ROWS, FIXED),
    "f16": pa.FixedSizeListArray.from_arrays(np.float16(ROWS).ravel(), 3),
    "decimals": pa.array(ROWS, pa.list_(pa.decimal128(5, 2))),
    "sliced": pa.array(PADDED)[2:4],
    "sliced fixed size": pa.array(PADDED, FIXED)[2:4],
    "chunked": pa.chunked_array([ROWS[:1], [], ROWS[1:]], FIXED),
    "chunked and sliced": pa.chunked_array([PADDED[:3], PADDED[3:]])[2:4],
    "tensors": pa.FixedShapeTensorArray.from_numpy_ndarray(np.float32(ROWS)),
    "table": pa.table(list(np.transpose(ROWS)), names=["x", "y", "z"]),
    "series of lists": pd.Series(ROWS, index=[1, 0]),
    "series of arrays": pa.array(ROWS).to_pandas(),
    "series on arrow": pd.Series(PADDED, dtype=pd.ArrowDtype(FIXED))[2:4],
    "frame": pd.DataFrame(ROWS),
    "nullable frame": pd.DataFrame(ROWS, dtype="Float32"),
    "__array__": Convertible(ROWS),
}


@pytest.mark.parametrize("vectors", VECTORS.values(), ids=VECTORS)
def test_vectors(store, vectors):
    store.put([0, 1], vectors)
    assert [record.vector.tolist() for record in store.records()] == ROWS
    assert store.search(vectors, k=1).keys.tolist() == [[0], [1]]


@pytest.mark.parametrize("form", ["list", "fixed size", "chunked", "series on arrow"])
def test_a_cell_is_one_query(store, form):
    store.put([0, 1], ROWS)
    assert store.search([*VECTORS[form]][1], k=1).keys.tolist() == [1]


def test_an_empty_column_is_a_valid_batch(store):
    store.put(pa.array([], pa.int64()), pa.chunked_array([], FIXED))
    store.put(pd.Series([]), pd.Series([]))
    assert len(store) == 0


@pytest.mark.parametrize("wrap", [lambda column: column, lambda column: pa.chunked_array([column])])
def test_arrow_float32_is_not_copied(points, wrap):
    matrix = points(10)
    column = wrap(pa.FixedSizeListArray.from_arrays(matrix.ravel(), 3))
    assert np.shares_memory(floats("vectors", column[4:]), matrix)


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        (pa.array([ROWS[0], None]), "row 1 of vectors holds no vector"),
        (pa.chunked_array([ROWS[:1], [None]], FIXED), "row 1 of vectors holds no vector"),
        (pd.Series([None, ROWS[0]]), "row 0 of vectors holds no vector"),
        (pd.Series([ROWS[0], np.nan]), "row 1 of vectors holds no vector"),
        (pa.array([ROWS[0], [4, 5, None]]), "element 2 of row 1 of vectors is null"),
        (pa.array([[1, 2], [3, 4, 5, 6]]), "row 1 has 4 and row 0 has 2"),
        (pd.Series([[1, 2], [3, 4, 5, 6]]), "row 1 has 4 and row 0 has 2"),
        (pa.array([["1", "2", "3"]] * 2), "real numbers"),
        (pd.DataFrame([ROWS[0], [4, None, 6]], dtype="Float32"), "real numbers"),
        (list(np.ma.masked_equal(ROWS, 5)), "masked"),
    ],
)
def test_gaps_in_vectors_are_refused(store, vectors, cause):
    with pytest.raises(kithdb.Error, match=cause):
        store.put([0, 1], vectors)
    assert len(store) == 0


LARGE = [2**53 + 1, 2**64 - 1]


@pytest.mark.parametrize(
    "keys",
    [
        pa.array(LARGE, pa.uint64()),
        pa.chunked_array([[0, LARGE[0]], LARGE[1:]], pa.uint64())[1:],
        pd.Series(LARGE, index=[1, 0]),
        pd.Series(LARGE, dtype="UInt64"),
        pd.Series(LARGE, dtype="uint64[pyarrow]"),
        pd.Index(LARGE),
        Convertible(np.uint64(LARGE)),
    ],
)
def test_keys_keep_every_digit(store, keys):
    store.put(keys, ROWS)
    assert store.search(ROWS[0]).keys.tolist() == LARGE
    store.delete(keys)
    assert len(store) == 0


@pytest.mark.parametrize(
    "keys",
    [pa.array(["b", "a"]).dictionary_encode(), pd.Series(["b", "a"]), pd.Categorical(["b", "a"])],
)
def test_string_keys(path, keys):
    with kithdb.create(path, dim=3, keys="str") as store:
        store.put(keys, ROWS)
        assert store.search(ROWS[0]).keys.tolist() == ["b", "a"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (pa.array([1, None]), "row 1 must be an int or a str"),
        (pa.array([1, -1]), "row 1 is negative"),
        (pd.Series([1, None], dtype="Int64"), "row 1 must be an int or a str"),
        (pd.Series([2**53 + 1, None]), "row 0 is a float"),
        (np.float32([1, 2.5]), "row 0 is a float"),
        ([1, np.float16(2)], "not float16"),
        (np.array([1, 2], "datetime64[ns]"), "not datetime64"),
        (np.array(1, "datetime64[ns]"), "but has 1"),
        # Iterating over it would give the labels of its columns.
        (pd.DataFrame([[5, 6], [7, 8]]), "not dict"),
    ],
)
def test_doubtful_keys_are_refused(store, keys, cause):
    with pytest.raises(kithdb.Error, match=cause):
        store.put(keys, ROWS)


TABLE = pa.table({"id": [2**53 + 1, 2], "score": [0.5, None], "tags": [["a"], []]})


@pytest.mark.parametrize("metadata", [TABLE, TABLE.to_struct_array(), TABLE.to_pandas()])
def test_a_table_gives_the_metadata_of_each_row(store, metadata):
    store.put([0, 1], ROWS, metadata)
    assert [record.metadata for record in store.records()] == TABLE.to_pylist()


def test_metadata_may_hold_numpy_scalars(store):
    scalars = [
        np.bool_(True),
        np.uint64(2**64 - 1),
        np.float16(0.5),
        np.longdouble(2),
        np.str_("é"),
    ]
    store.put(1, ROWS[0], {"all": scalars})
    assert repr(store.get(1).metadata) == repr({"all": [True, 2**64 - 1, 0.5, 2.0, "é"]})
    with pytest.raises(TypeError, match="holds a complex"):
        store.put(1, ROWS[0], {"root": np.complex64(1j)})
