"""Patching, counting and converting metadata, and the store's properties."""

import json
from collections import Counter
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import PurePosixPath
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kithdb
from kithdb import field


def metadata(store):
    return [record.metadata for record in store.records()]


@pytest.mark.parametrize("write", ["put", "load"])
def test_a_patch_keeps_what_it_does_not_name(store, points, write):
    first = {"text": "é", "by": {"name": "a", "age": 2**64 - 1}, "draft": True}
    getattr(store, write)(range(3), vectors := points(3), [first, None, {"n": 1}])
    store.update_metadata([0, 1], {"by": {"name": "b"}, "draft": None})
    assert store.update_where("n = 1", {"n": [2]}) == 1
    patched = {"text": "é", "by": {"name": "b", "age": 2**64 - 1}}
    assert metadata(store) == [patched, {"by": {"name": "b"}}, {"n": [2]}]
    np.testing.assert_array_equal([record.vector for record in store.records()], vectors)


def test_patches_apply_in_order_and_all_or_none(store, points):
    store.put([0, 1], points(2))
    with store.batch() as batch:
        batch.update_metadata([0, 1], [{"n": 0}, {"n": 1}])
        batch.update_where("n > 0", {"seen": True})
    with pytest.raises(kithdb.ArgumentError, match="key 7"):
        store.update_metadata([0, 7], {"n": 9})
    with pytest.raises(kithdb.ArgumentError, match="limit"):
        store.update_where("n >= 0", {"n": "x" * kithdb.limits.metadata_bytes})
    with pytest.raises(kithdb.ArgumentTypeError, match="must be a dict"):
        store.update_metadata(0, None)
    assert metadata(store) == [{"n": 0}, {"n": 1, "seen": True}]


def test_properties_go_wherever_the_store_goes(tmp_path, store, points):
    store.put(1, points(1))
    before = store.snapshot()
    store.set_properties({"model": "a", "draft": 1})
    store.set_properties({"draft": None})
    store.compact()
    store.backup(tmp_path / "copy")
    kithdb.merge(tmp_path / "merged", [store.path])
    for name in ("copy", "merged"):
        with kithdb.open(tmp_path / name) as copy:
            assert (copy.properties, copy.info().format_version) == ({"model": "a"}, 2)
    store.set_properties({"model": "b"})
    with pytest.raises(kithdb.ArgumentError, match="model"):
        kithdb.merge(tmp_path / "merged", [store.path], keep="last")
    store.set_properties({"model": None})
    assert (before.properties, store.properties, store.info().format_version) == ({}, {}, 1)


def test_facets_and_fields_count_live_records(store, points):
    rows = [{"lang": "abc"[n % 7 % 3], "tags": [n % 2, 1], "by": {"n": n}} for n in range(60)]
    store.load(range(40), points(40), rows[:40])
    store.put(range(30, 60), points(30), rows[30:])
    store.delete(range(5))
    assert (
        list(store.facets("lang").items()) == Counter(it["lang"] for it in rows[5:]).most_common()
    )
    assert store.facets("tags", "by.n >= 50") == {1: 10, 0: 5}
    store.put(99, points(1), {"lang": 1.5, "tags": True})
    assert store.fields()["lang"] == kithdb.FieldInfo(56, {"string": 55, "number": 1})
    assert list(store.fields()) == ["by", "by.n", "lang", "tags"]
    with pytest.raises(kithdb.ArgumentError, match="1 and True"):
        store.facets("tags")


def test_a_number_is_one_facet_and_one_group_however_it_is_written(store, points):
    numbers = [1.7e18, 17 * 10**17, 1e30, 10**30, 10**30 + 1, 1e300, 10**300]
    rows = [{"n": it} for it in numbers]
    store.load(range(7), points(7), rows)
    store.put(range(7, 14), points(7), rows)
    assert store.facets("n") == {17 * 10**17: 4, 10**30: 4, 1e300: 4, 10**30 + 1: 2}
    assert len(store.search(points(1)[0], k=9, group_by="n").keys) == 4


def test_long_texts_are_stored_once_and_filters_stay_right(store, points):
    rng = np.random.default_rng(1)
    words = ["".join(rng.choice(list("etaoinshr"), 5)) for _ in range(3000)]
    texts = [" ".join(rng.choice(words, 1500 if n % 10 else 3)) for n in range(300)]
    store.load(range(300), points(300), [{"text": it, "parts": [it[:300]]} for it in texts])
    assert store.info().disk_bytes < 0.7 * sum(map(len, texts))
    text, word = field("text"), texts[10][:5]
    for filter, holds in [
        (text == texts[7], lambda it: it == texts[7]),
        (text != texts[7], lambda it: it != texts[7]),
        (text < texts[7], lambda it: it < texts[7]),
        (text.contains_text(word), lambda it: word in it),
        (text.ilike("E%"), lambda it: it[0] == "e"),
        (field("parts").contains(texts[8][:300]), lambda it: it == texts[8]),
    ]:
        assert list(store.keys(filter)) == [n for n, it in enumerate(texts) if holds(it)]
    assert store.facets("text") == Counter(texts)
    assert [it["text"] for it in metadata(store)] == texts
    assert kithdb.fsck(store.path).ok


ID = UUID(int=7)
ZONED = datetime(2024, 5, 1, 14, 0, 0, 500_000, timezone(timedelta(hours=2)))
VALUES = {
    "day": (date(2024, 1, 31), "2024-01-31"),
    "zoned": (ZONED, "2024-05-01T12:00:00.500Z"),
    "wall": (datetime(9999, 12, 31), "9999-12-31T00:00:00"),
    "clock": (time(7, 5, 0, 10), "07:05:00.000010"),
    "took": (timedelta(minutes=1, milliseconds=500), "PT60.5S"),
    "early": (timedelta(seconds=-1), "-PT1S"),
    "none": (timedelta(0), "P0D"),
    "id": (ID, str(ID)),
    "price": (Decimal("0.10"), 0.1),
    "bytes": (b"\xff", "/w=="),
    "nan": (float("nan"), None),
    "inside": ([{"on": date(2024, 1, 31)}], [{"on": "2024-01-31"}]),
}
ROW, STORED = ({name: it[side] for name, it in VALUES.items()} for side in (0, 1))
TABLE = pa.Table.from_pylist([ROW])


class Foreign:
    """A frame of some other library."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


@pytest.mark.parametrize("given", [ROW, TABLE, Foreign(TABLE), pd.DataFrame([ROW])])
def test_values_convert_alike(store, given):
    store.put(1, [1, 2, 3], given)
    assert metadata(store) == [STORED]


def test_an_import_converts_them_so_too(tmp_path, store):
    table = TABLE.append_column("vector", pa.array([[1.0, 2, 3]]))
    pq.write_table(table, tmp_path / "a.parquet")
    store.import_files(tmp_path / "a.parquet", key_column="none")
    store.import_frame(Foreign(table), key_column="none")
    assert metadata(store) == [STORED, STORED]
    for name in VALUES.keys() - {"nan", "inside"}:
        assert store.count(field(name) == ROW[name]) == 2, name


def test_a_frame_of_polars_with_columns_of_no_type(store):
    row = {"day": date(2024, 1, 31), "note": None, "tags": [], "by": {"name": None}}
    frame = pl.DataFrame([{"id": 1, "vector": [1.0, 2.0, 3.0], **row}])
    store.put(frame["id"] + 1, frame["vector"], frame.drop("id", "vector"))
    store.import_frame(frame)
    assert metadata(store) == [{**row, "day": "2024-01-31"}] * 2


def test_values_of_numpy_and_pandas(tmp_path, store):
    values = [
        np.datetime64(1, "ns"),
        np.datetime64("2024-01"),
        np.timedelta64(3, "h"),
        pd.NaT,
        pd.NA,
    ]
    more = {
        ID: PurePosixPath("a/b"),
        "at": pd.Timestamp(1, tz="UTC"),
        "n": Decimal(2**70) + Decimal("0.5"),
    }
    store.put(1, [1, 2, 3], {"all": values, **more})
    store.export(tmp_path / "a.jsonl")
    assert json.loads((tmp_path / "a.jsonl").read_text(), parse_float=Decimal)["metadata"] == {
        "all": ["1970-01-01T00:00:00.000000001", "2024-01-01", "PT10800S", None, None],
        str(ID): "a/b",
        "at": "1970-01-01T00:00:00.000000001Z",
        "n": more["n"],
    }


def test_a_float32_matches_however_it_was_stored(store, points):
    tenth = np.float32(0.1)
    table = pa.table({"x": [tenth]})
    for key, given in enumerate([{"x": tenth}, table, table.to_pandas()]):
        store.put(key, points(1), given)
    assert [it["x"] for it in metadata(store)] == [float(tenth), 0.1, 0.1]
    x = field("x")
    assert [store.count(it) for it in (x == tenth, x <= tenth, x >= tenth)] == [3, 3, 3]
    assert [store.count(it) for it in (x != tenth, x < tenth, x > tenth)] == [0, 0, 0]


def test_uuids_and_paths_are_string_keys(path):
    with kithdb.create(path, 1, keys="str") as store:
        store.put([ID, PurePosixPath("a/b")], [[1], [2]])
        assert (list(store), ID in store) == ([str(ID), "a/b"], True)
