"""Import and export. The readers themselves are tested through the command."""

import pandas as pd
import pytest

import kithdb


def listed(store):
    return [(it.key, it.vector.tolist(), it.metadata) for it in store.records()]


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "csv"])
@pytest.mark.parametrize("rows", [0, 5])
def test_an_export_imports_back(tmp_path, store, points, suffix, rows):
    store.put(range(rows), points(rows), [{"n": n, "é": [n]} for n in range(rows)])
    assert store.export(file := tmp_path / f"all.{suffix}").records == rows
    with kithdb.create(tmp_path / "copy", 3) as copy:
        assert copy.import_files([file]).records == rows
        assert listed(copy) == listed(store)


def test_options_are_the_flags_of_the_command(tmp_path, store):
    (file := tmp_path / "a.csv").write_text("isbn,x,y,z,day,junk\n7,1,2,3,31/01/2024,a\n")
    with pytest.warns(kithdb.FileWarning, match='column_type= "day=date:dmy"') as caught:
        store.import_files(file, key_column="isbn", vector_column=["x", "y", "z"])
    assert caught[0].filename == __file__
    loaded = store.import_files(
        str(file),
        key_column=0,
        ignore_column=["junk"],
        column_type={"day": "date:dmy"},
        header=True,
    )
    assert (loaded.replaced, listed(store)) == (1, [(7, [1, 2, 3], {"day": "2024-01-31"})])


def test_a_frame_has_its_columns_found(store):
    loaded = store.import_frame(pd.DataFrame({"id": [4], "embedding": [[1.0, 2, 3]], "n": [1]}))
    assert listed(store) == [(4, [1, 2, 3], {"n": 1})]
    assert 'keys from "id"' in loaded.notes[0]


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda it: it.import_files("absent.csv"), kithdb.NotFoundError, "absent.csv"),
        (lambda it: it.import_files([]), kithdb.ArgumentError, "at least one"),
        (lambda it: it.import_files("a.csv", colour=1), kithdb.ArgumentTypeError, "unknown option"),
        (lambda it: it.import_files("a.csv", max_rows="x"), kithdb.ArgumentError, "max_rows"),
        (lambda it: it.import_files("a.csv"), kithdb.ArgumentError, "a.csv.*row 1"),
        (lambda it: it.import_frame([1]), kithdb.ArgumentTypeError, "must be a table"),
        (lambda it: it.export("a.doc"), kithdb.ArgumentError, "parquet"),
    ],
)
def test_a_refusal_stores_nothing(tmp_path, monkeypatch, store, call, kind, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text('id,vector\n1,"[1,2,3]"\n2,"[1,2]"\n')
    with pytest.raises(kind, match=cause):
        call(store)
    assert len(store) == 0


def test_neighbours_go_to_a_file(tmp_path, store):
    store.put([5, 6, 9], [[0, 0, 0], [1, 0, 0], [3, 0, 0]])
    assert store.export_neighbours(tmp_path / "a.parquet", 1).records == 3
    found = pd.read_parquet(tmp_path / "a.parquet").explode(["neighbours", "distances"])
    assert found.to_numpy().tolist() == [[5, 6, 1], [6, 5, 1], [9, 6, 2]]


def test_the_way_out_of_doubtful_keys_is_an_option(tmp_path):
    frame = pd.DataFrame({"id": [-5, 2], "embedding": [[1.0], [2.0]]})
    with kithdb.create(tmp_path / "signed", 1, keys="str") as store:
        with pytest.raises(kithdb.ArgumentError, match="keys= str"):
            store.import_frame(frame)
        store.import_frame(frame, keys="str")
        assert [it.key for it in store.records()] == ["-5", "2"]
