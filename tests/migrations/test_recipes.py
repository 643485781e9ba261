"""Each recipe of docs/migrating.md runs on a store that the other library has written."""

import re
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import kithdb

PAGE = (Path(__file__).parents[2] / "docs/migrating.md").read_text()
RECIPES = dict(re.findall(r"## (\S+)\n\n```python\n(.*?)```", PAGE, re.S))
KEYS = np.arange(100, 150)
ROWS = np.random.default_rng(1).standard_normal((50, 384), np.float32)
ROWS /= np.linalg.norm(ROWS, axis=1, keepdims=True)


def write_faiss():
    import faiss

    index = faiss.IndexIDMap(faiss.IndexFlatIP(384))
    index.add_with_ids(ROWS, KEYS)
    faiss.write_index(index, "vectors.faiss")


def write_hnswlib():
    import hnswlib

    index = hnswlib.Index("cosine", dim=384)
    index.init_index(len(ROWS))
    index.add_items(ROWS, KEYS)
    index.save_index("vectors.hnsw")


def write_chroma():
    import chromadb

    client = chromadb.PersistentClient("chroma", chromadb.Settings(anonymized_telemetry=False))
    client.create_collection("notes").add([*map(str, KEYS)], ROWS, documents=["text"] * len(KEYS))


def write_lancedb():
    import lancedb

    rows = [{"id": int(key), "vector": row} for key, row in zip(KEYS, ROWS, strict=True)]
    lancedb.connect("lance").create_table("notes", rows)


def write_sqlite_vec():
    import sqlite_vec

    with sqlite3.connect("notes.db") as db:
        db.enable_load_extension(True)
        sqlite_vec.load(db)
        db.execute("CREATE VIRTUAL TABLE notes USING vec0(embedding float[384], year integer)")
        rows = zip(KEYS.tolist(), map(bytes, ROWS), strict=True)
        db.executemany("INSERT INTO notes(rowid, embedding, year) VALUES (?, ?, 2020)", rows)
    db.close()


@pytest.mark.parametrize("name", RECIPES)
def test_every_record_arrives(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globals()["write_" + name.lower().replace("-", "_")]()
    exec(RECIPES[name], {})
    [path] = tmp_path.glob("*.kith")
    with kithdb.open(path, read_only=True) as store:
        records = list(store.records())
    assert [int(it.key) for it in records] == KEYS.tolist()
    np.testing.assert_allclose([it.vector for it in records], ROWS, atol=1e-6)
