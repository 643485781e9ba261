"""One data frame gives one store, however pandas writes it."""

import json

import numpy as np
import pandas as pd
import pytest

WRITERS = {
    "a.csv": lambda frame, name: frame.to_csv(name),
    "plain.csv.gz": lambda frame, name: frame.to_csv(name, index=False),
    "excel.csv": lambda frame, name: frame.to_csv(name, encoding="utf-8-sig", quoting=1),
    "german.csv": lambda frame, name: frame.to_csv(name, sep=";", decimal=","),
    "a.tsv": lambda frame, name: frame.to_csv(name, sep="\t", encoding="utf-16"),
    "a.jsonl": lambda frame, name: frame.to_json(name, orient="records", lines=True),
    "a.json": lambda frame, name: frame.to_json(name, orient="records", indent=2),
    "table.json": lambda frame, name: frame.to_json(name, orient="table", index=False),
    "a.parquet": lambda frame, name: frame.to_parquet(name),
    "index.parquet": lambda frame, name: frame.to_parquet(name, index=True),
    "a.feather": lambda frame, name: frame.to_feather(name),
}
SPREADS = {
    "arrays": lambda vectors: {"embedding": list(vectors)},
    "lists": lambda vectors: {"embedding": vectors.tolist()},
    "lists of scalars": lambda vectors: {"embedding": [list(row) for row in vectors]},
    "numbered": lambda vectors: {str(at): column for at, column in enumerate(vectors.T)},
    "sorted": lambda vectors: dict(sorted((f"d{at}", it) for at, it in enumerate(vectors.T))),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("spread", SPREADS)
def test_every_way_to_write_a_frame(command, vectors, name, spread):
    keys = [2**53 + row for row in range(6)]
    texts = ["plain", 'a "quote", a comma; é', "two\nlines", "007", " padded ", None]
    metadata = [{"text": text, "year": 2020, "score": 0.5} for text in texts]
    frame = pd.DataFrame({"id": keys} | SPREADS[spread](vectors)).join(pd.DataFrame(metadata))
    WRITERS[name](frame, name)
    assert command.records(name) == list(zip(keys, vectors.tolist(), metadata, strict=True))


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("index", [[3, 5, 8, 9, 11, 40], ["007", "a", "b", "c", "d", "e"]])
def test_an_index_gives_the_keys(command, vectors, name, index):
    WRITERS[name](pd.DataFrame(vectors, index=index), name)
    expected = [(key, row, None) for key, row in zip(index, vectors.tolist(), strict=True)]
    assert command.records(name) == expected


def test_a_named_index_gives_the_keys_in_parquet(command):
    pd.DataFrame({"url": ["a", "b"], "v": [[1.0], [2.0]]}).set_index("url").to_parquet("a.parquet")
    assert command.records("a.parquet") == [("a", [1.0], None), ("b", [2.0], None)]


def test_a_bare_matrix(command, vectors):
    for options in [{"index": False}, {"index": False, "header": False}]:
        pd.DataFrame(vectors).to_csv("a.csv", **options)
        assert command.vectors("a.csv") == vectors.tolist()


def test_arrays_that_numpy_cut_short(command):
    pd.DataFrame({"embedding": list(np.ones((2, 1536)))}).to_csv("a.csv")
    assert "NumPy cut it short" in command.refusal("a.csv")


@pytest.mark.parametrize("orient", ["columns", "split"])
def test_json_that_is_not_by_rows_is_refused(command, vectors, orient):
    pd.DataFrame({"id": range(6), "embedding": list(vectors)}).to_json("a.json", orient=orient)
    assert "orient" in command.refusal("a.json")


def test_pandas_and_numpy_read_an_export(command, vectors):
    np.save("a.npy", vectors)
    command.ok("import", "s", "a.npy")
    for name in ["b.csv", "b.jsonl", "b.npy"]:
        command.ok("export", "s", name)
    assert pd.read_csv("b.csv")["vector"].map(json.loads).tolist() == vectors.tolist()
    assert pd.read_json("b.jsonl", lines=True)["key"].tolist() == list(range(6))
    assert np.load("b.npy").tobytes() == vectors.tobytes()


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("keys", [range(101, 107), range(60, 0, -10)])
def test_an_index_of_evenly_spaced_ids_gives_the_keys(command, vectors, write, keys):
    frame = pd.DataFrame({"embedding": list(vectors)}, pd.RangeIndex.from_range(keys, name="isbn"))
    getattr(frame, write)("frame")
    assert command.records("frame") == sorted(zip(keys, vectors.tolist(), [None] * 6, strict=True))
