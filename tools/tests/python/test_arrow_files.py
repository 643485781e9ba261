"""Parquet and Arrow IPC written by pyarrow."""

import datetime
import decimal
import gzip
import random
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

KEYS = [0, 1, 2, 2**31, 2**53 + 1, 2**64 - 1]


def table_of(vectors, lists=pa.list_):
    kind = lists(pa.from_numpy_dtype(vectors.dtype))
    return pa.table({"id": pa.array(KEYS, pa.uint64()), "v": pa.array(list(vectors), kind)})


def expected(vectors):
    return [(key, row, None) for key, row in zip(KEYS, vectors.tolist(), strict=True)]


def write(table, name, compression=None):
    if name.endswith(".parquet"):
        pq.write_table(table, name, row_group_size=4, compression=compression)
        return
    new = pa.ipc.new_stream if name.endswith(".arrows") else pa.ipc.new_file
    with new(name, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as file:
        file.write_table(table, max_chunksize=4)


every_format = pytest.mark.parametrize("name", ["a.parquet", "a.feather", "a.arrows"])


@every_format
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.int8])
@pytest.mark.parametrize("lists", [pa.list_, pa.large_list, lambda it: pa.list_(it, 20)])
def test_every_kind_of_list(command, vectors, name, dtype, lists):
    write(table_of(vectors.astype(dtype), lists), name)
    assert command.records(name) == expected(vectors.astype(dtype))


@pytest.mark.parametrize(
    ("name", "compression"),
    [("a.parquet", codec) for codec in ["snappy", "zstd", "gzip", "lz4", "brotli"]]
    + [(name, codec) for name in ["a.arrow", "a.arrows"] for codec in ["lz4", "zstd"]],
)
def test_every_compression_also_on_standard_input(command, vectors, name, compression):
    write(table_of(vectors), name, compression)
    assert command.records(name) == expected(vectors)
    assert command.records("-", stdin=gzip.compress(Path(name).read_bytes())) == expected(vectors)


@every_format
@pytest.mark.parametrize(("bad", "words"), [(None, "null"), ([1, None], "null"), ([1], "1 dim")])
def test_a_bad_row_is_named(command, name, bad, words):
    write(pa.table({"v": [[1.0, 2.0]] * 5 + [bad]}), name)
    message = command.refusal(name)
    assert f"{name}, row 5" in message
    assert words in message


@every_format
def test_other_columns_become_metadata(command, name):
    moment = datetime.datetime(2024, 2, 29, 12, 30)
    columns = {
        "text": (pa.array(["é"], pa.large_string()), "é"),
        "kind": (pa.array(["a"]).dictionary_encode(), "a"),
        "big": ([-(2**63)], -(2**63)),
        "score": (pa.array([0.1], pa.float32()), 0.1),
        "nan": ([float("nan")], None),
        "none": ([None], None),
        "ok": ([True], True),
        "price": ([decimal.Decimal("1.50")], 1.5),
        "day": ([moment.date()], "2024-02-29"),
        "local": ([moment], "2024-02-29T12:30:00"),
        "zoned": (pa.array([moment], pa.timestamp("ms", "Asia/Tokyo")), "2024-02-29T12:30:00Z"),
        "took": ([datetime.timedelta(seconds=90)], "PT90S"),
        "tokens": ([[2**53 + 1]], [2**53 + 1]),
        "tags": ([["a", None]], ["a", None]),
        "author": ([{"name": "a", "age": 3}], {"name": "a", "age": 3}),
        "counts": (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), {"a": 1}),
        "raw": ([b"\xff"], "/w=="),
    }
    key = uuid.UUID(int=2**100 + 5)
    given = {"id": pa.array([key.bytes], pa.binary(16)), "embedding": [[1.0]]}
    write(pa.table(given | {column: values for column, (values, _) in columns.items()}), name)
    metadata = {column: value for column, (_, value) in columns.items()}
    assert command.records(name) == [(str(key), [1.0], metadata)]


def test_a_vector_inside_a_struct(command):
    write(pa.table({"reply": [{"embedding": [0.5, 1.5], "model": "m"}]}), "a.parquet")
    assert command.records("a.parquet") == [(0, [0.5, 1.5], {"reply": {"model": "m"}})]


def test_bytes_are_not_taken_for_a_vector(command):
    write(pa.table({"embedding": [np.ones(2).tobytes()]}), "a.parquet")
    assert "raw bytes" in command.refusal("a.parquet")


def test_a_folder_of_parts(command):
    table = pa.table({"v": [[float(row)] for row in range(12)]})
    ds.write_dataset(table, "parts", format="parquet", max_rows_per_file=1, max_rows_per_group=1)
    write(table.slice(0, 0), "parts/empty.parquet")
    assert command.vectors("parts") == table["v"].to_pylist()


@every_format
def test_damage_is_an_error_and_never_a_crash(command, vectors, name):
    write(table_of(vectors), name)
    sound, chance = Path(name).read_bytes(), random.Random(5)
    Path(name).write_bytes(sound[:-30])
    assert "cut short" in command.refusal(name)
    for store in range(60):
        file = bytearray(sound)
        file[chance.randrange(len(file))] = chance.choice([0x7F, 0xFF])
        Path(name).write_bytes(file)
        done = command.run("import", str(store), name, "--index=flat")
        assert done.returncode in (0, 1), done.stderr
        assert b"panicked" not in done.stderr


def test_pyarrow_reads_an_export(command, vectors):
    table = table_of(vectors).append_column("n", [[1, 2, 3, 4, 5, 6]])
    write(table, "a.parquet")
    command.ok("import", "s", "a.parquet")
    command.ok("export", "s", "b.parquet")
    assert pq.read_table("b.parquet").to_pydict() == {
        "key": KEYS,
        "vector": vectors.tolist(),
        "metadata": [f'{{"n":{n}}}' for n in range(1, 7)],
    }
