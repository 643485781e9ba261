"""The files of ann-benchmarks, as h5py writes them."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest

import kithdb
from kithdb import hdf5
from kithdb.hdf5 import AnnFile


@pytest.fixture
def write(tmp_path):
    def write(train, distance="euclidean", others=(), **layout):
        with h5py.File(tmp_path / "set.hdf5", "w") as file:
            if distance is not None:
                file.attrs["distance"] = distance
            file.create_dataset("train", data=train, **layout)
            file.update(others)
        return tmp_path / "set.hdf5"

    return write


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 4 * 3 * 16)


def vectors_in(path):
    with kithdb.open(path) as store:
        return {record.key: record.vector.tolist() for record in store.records()}


def test_the_store_has_the_files_true_neighbours(write, path, points):
    train, test = points(100), points(7)
    neighbours = np.linalg.norm(test[:, None] - train, axis=2).argsort()[:, :5]
    with AnnFile(write(train, others={"test": test, "neighbors": neighbours})) as file:
        assert file.create_store(path) == hdf5.Created(3, "l2", 100, [])
        with kithdb.open(path) as store:
            found = store.search(file.queries(), 5, exact=True)
        assert np.array_equal(found.keys, file.neighbours())
    with pytest.raises(kithdb.ArgumentError, match="closed"):
        file.queries()


@pytest.mark.parametrize(
    "layout",
    [{"dtype": ">f8"}, {"dtype": "f2"}, {"dtype": "u1"}, {"chunks": (7, 2), "compression": "gzip"}],
)
def test_every_layout_gives_the_same_store(write, path, layout):
    train = np.arange(150.0).reshape(50, 3)
    with AnnFile(write(train, **layout)) as file:
        file.create_store(path)
    assert vectors_in(path) == dict(enumerate(train.tolist()))


@pytest.mark.parametrize(
    ("distance", "metric"), [("angular", "cosine"), (np.bytes_("Euclidean"), "l2"), ("ip", "dot")]
)
def test_the_metric_is_the_files(write, points, distance, metric):
    with AnnFile(write(points(2), distance)) as file:
        assert file.metric == metric


def test_zero_vectors_are_left_out_only_when_told(write, path, points):
    train = points(50)
    train[[20, 49]] = 0
    with AnnFile(write(train, "angular")) as file:
        with pytest.raises(ValueError, match=r"set\.hdf5: row 20 .*--skip-zero-vectors"):
            file.create_store(path)
        assert file.create_store(path, skip_zero_vectors=True).skipped == [20, 49]
    assert vectors_in(path) == {key: row for key, row in enumerate(train.tolist()) if any(row)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"distance": "jaccard"}, "'jaccard'.*--metric"),
        ({"distance": None}, "None.*--metric"),
        ({"train": np.ones(6)}, r"matrix of numbers, not float64 shaped \(6,\)"),
        ({"train": np.array([[b"a"]])}, "matrix of numbers"),
        ({"train": [[1, 1, 1]] * 40 + [[1, np.nan, 1]]}, "key 40.*NaN"),
        ({"train": None, "shape": (10**9, 3), "dtype": "f4"}, "not written in full"),
        ({"train": None, "shape": (10**9, 3), "dtype": "f4", "chunks": True}, "not written"),
    ],
)
def test_a_faulty_set_leaves_no_store(write, path, change, cause):
    with (
        AnnFile(write(**{"train": np.ones((2, 3)), **change})) as file,
        pytest.raises(kithdb.ArgumentError, match=rf"set\.hdf5: .*{cause}"),
    ):
        file.create_store(path)
    assert not path.exists()


def test_a_file_that_cannot_be_read_is_named(write, tmp_path, points):
    with pytest.raises(kithdb.NotFoundError, match="absent"):
        AnnFile(tmp_path / "absent.hdf5")
    name = write(points(1000))
    with AnnFile(name) as file, pytest.raises(ValueError, match=r"no data set 'test'.*train"):
        file.queries()
    name.write_bytes(name.read_bytes()[:-100])
    with pytest.raises(kithdb.ArgumentError, match=r"set\.hdf5 cannot be read as HDF5"):
        AnnFile(name)


def test_an_existing_store_is_left_alone(write, store, path, points):
    store.put(1, [1, 2, 3])
    store.close()
    with AnnFile(write(points(5))) as file, pytest.raises(kithdb.AlreadyExistsError):
        file.create_store(path)
    assert vectors_in(path) == {1: [1, 2, 3]}


def test_the_set_is_never_in_memory_whole(write, path, points, monkeypatch):
    train = points(2000, 512)
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", train.nbytes // 40)
    with AnnFile(write(train, "angular")) as file:
        tracemalloc.start()
        assert file.create_store(path, index="flat").imported == 2000
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < train.nbytes / 4


def test_the_command_imports_it(command, write, path):
    file = write([[1, 2, 3], [0, 0, 0]], "angular")
    refused = command("import", path, file)
    assert (refused.returncode, refused.stderr[:6], path.exists()) == (1, "error:", False)
    assert command("import", path, file, "--key-column", "id").returncode == 2
    done = json.loads(command("--json", "import", path, file, "--skip-zero-vectors").stdout)
    assert (done["metric"], done["imported"], done["skipped"]) == ("cosine", 1, [1])
    assert vectors_in(path) == {0: [1, 2, 3]}
