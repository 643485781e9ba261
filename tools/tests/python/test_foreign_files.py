"""Files as spreadsheets, databases and services leave them: read as meant, or refused by name."""

import io
import json
import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def column(command, cells, *flags, delimiter=",", encoding="utf-8"):
    """The values that a CSV column gets, and the import's warnings."""
    rows = [["id", "vector", "x"], *([str(n), "[1 2]", cell] for n, cell in enumerate(cells))]
    lines = (delimiter.join(f'"{it}"' if delimiter in it else it for it in row) for row in rows)
    Path("a.csv").write_text("\r\n".join(lines), encoding)
    done = command.run("import", "store", "a.csv", "--index=flat", *flags)
    assert done.returncode == 0, done.stderr
    exported = command.run("export", "store", "-").stdout.splitlines()
    return [json.loads(line)["metadata"]["x"] for line in exported], done.stderr.decode()


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["12.5", "1,230.75", "n/a", "#DIV/0!", "7"], ",", [12.5, 1230.75, None, None, 7]),
        (["12,5", "1.230,75", "#NV"], ";", [12.5, 1230.75, None]),
        (["12,5", "1.250"], ";", [12.5, 1250]),
        (["WAHR", "FALSCH"], ";", [True, False]),
        (["t", "f"], ",", [True, False]),
        (["{a,b}", "{}"], ",", [["a", "b"], []]),
        (["{1,2.5}", "{NULL}"], ",", [[1, 2.5], [None]]),
        (["02134", "10001"], ",", ["02134", "10001"]),
        (["NA", "DE", "n/a"], ",", ["NA", "DE", "n/a"]),
        (["1.2.10", "1.3.0"], ",", ["1.2.10", "1.3.0"]),
        (["192.168.100.200"], ";", ["192.168.100.200"]),
    ],
)
def test_a_column_gets_its_type(command, cells, delimiter, values):
    found, warnings = column(command, cells, "--vector-column=vector", delimiter=delimiter)
    assert (repr(found), warnings) == (repr(values), "")


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["$5", "(1,200.50)", "12%"], "number", [5, -1200.5, 0.12]),
        (["31/01/2024", "01/02/2024"], "date:dmy", ["2024-01-31", "2024-02-01"]),
        (["31 Jan 2024"], "date", ["2024-01-31"]),
    ],
)
def test_a_doubtful_column_stays_text_until_the_flag_of_its_warning(command, cells, kind, values):
    found, warnings = column(command, cells)
    assert found == cells
    assert f'"{cells[0]}" in row 0' in warnings
    assert f'--column-type "x={kind}"' in warnings
    assert column(command, cells, f"--column-type=x={kind}") == (values, "")


def test_a_word_among_numbers_is_named_however_late_it_comes(command):
    found, warnings = column(command, ["1.5"] * 1500 + ["ask"])
    assert found[-2:] == [1.5, "ask"]
    assert '"ask" in row 1500' in warnings
    assert '"ask" is no number' in command.refusal("a.csv", "--column-type=x=number")


@pytest.mark.parametrize(
    ("text", "encoding", "name"),
    [
        ("Café für 5 €", "cp1252", "windows-1252"),
        ("Привет, как дела сегодня", "cp1251", "windows-1251"),
    ],
)
def test_an_older_encoding_is_guessed_aloud(command, text, encoding, name):
    found, warnings = column(command, ["plain"] * 20_000 + [text], encoding=encoding)
    assert found[-1] == text
    assert f"read as {name}, which is a guess" in warnings


def test_the_text_of_postgres(command):
    Path("a.tsv").write_text(
        '1\t[1,2]\t1958\t"a"\\nb\\\\\tt\t{x}\n2\t[3,4]\t\\N\t\\N\tt\t{}\n\\.\n'
    )
    rows = [[*metadata.values()] for _, _, metadata in command.records("a.tsv")]
    assert rows == [[1958, '"a"\nb\\', True, ["x"]], [None, None, True, []]]


def test_the_other_vectors_of_pgvector(command):
    Path("sparse.csv").write_text('id,embedding\n1,"{1:1,3:2}/4"\n')
    Path("bits.csv").write_text("id,embedding\n1,01101000\n2,10000000\n")
    assert command.vectors("sparse.csv") == [[1, 0, 2, 0]]
    assert command.vectors("bits.csv") == [[0, 1, 1, 0, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0, 0, 0]]


def test_a_reply_gives_a_record_for_each_input(command):
    data = [{"index": n, "embedding": [n, 0.5]} for n in (1, 0)]
    Path("a.jsonl").write_text(json.dumps({"custom_id": "a", "response": {"body": {"data": data}}}))
    assert [it[:2] for it in command.records("a.jsonl")] == [("a#0", [0, 0.5]), ("a#1", [1, 0.5])]


@pytest.mark.parametrize(("action", "keys"), [("mend", ["cat", "caf\\xc3"]), ("skip", ["cat"])])
def test_a_word_that_was_cut_inside_a_character(command, action, keys):
    vector = struct.pack("<2f", 1, 2)
    Path("a.bin").write_bytes(b"2 2\ncat " + vector + b"\ncaf\xc3 " + vector + b"\n")
    assert "--invalid-text" in command.refusal("a.bin")
    done = command.run("import", "store", "a.bin", f"--invalid-text={action}")
    assert b"1 row whose text is not UTF-8" in done.stderr
    head = command.run("head", "store", "--json").stdout.splitlines()
    assert [json.loads(line)["key"] for line in head] == sorted(keys)


def table(*ids):
    return pa.table({"id": ids, "vector": [[1.0, 2.0]] * len(ids)})


def stream(*ids):
    with pa.ipc.new_stream(sink := io.BytesIO(), table(*ids).schema) as writer:
        for id in ids:
            writer.write_table(table(id))
    return sink.getvalue()


def test_joined_streams_are_read_whole_and_a_cut_one_is_refused(command):
    Path("a.arrows").write_bytes(stream(1, 2) + stream(3))
    assert [key for key, _, _ in command.records("a.arrows")] == [1, 2, 3]
    for extra in (1, 3, 4, 6, 20):
        Path("a.arrows").write_bytes(stream(1, 2)[: len(stream(1)) - 8 + extra])
        assert "cut" in command.refusal("a.arrows")


def test_a_folder_that_lists_its_parts(command):
    Path("delta/_delta_log").mkdir(parents=True)
    pq.write_table(table(1), "delta/part-0.parquet")
    assert "Delta Lake" in command.refusal("delta")
    Path("saved").mkdir()
    Path("saved/dataset_info.json").write_text("{}")
    Path("saved/state.json").write_text('{"_data_files": [{"filename": "data-0.arrow"}]}')
    Path("saved/data-0.arrow").write_bytes(stream(1))
    Path("saved/cache-7.arrow").write_bytes(stream(2))
    assert [key for key, _, _ in command.records("saved")] == [1]


def test_int96_times_far_from_now(command):
    times = table(1, 2).append_column("at", pa.array([datetime(9999, 12, 31), datetime(1, 1, 1)]))
    pq.write_table(times, "a.parquet", use_deprecated_int96_timestamps=True)
    found = [metadata["at"] for _, _, metadata in command.records("a.parquet")]
    assert found == ["9999-12-31T00:00:00", "0001-01-01T00:00:00"]


def test_a_footer_that_counts_no_rows(command):
    pq.write_table(table(*range(41)), "a.parquet")
    sound = Path("a.parquet").read_bytes()
    # In Thrift: a 64-bit field with the value 41, and then the list of one row group.
    assert sound.count(b"\x16\x52\x19\x1c") == 1
    Path("a.parquet").write_bytes(sound.replace(b"\x16\x52\x19\x1c", b"\x16\x00\x19\x1c"))
    assert len(command.records("a.parquet")) == 41


def test_npy_of_python_2(command):
    np.save("a.npy", np.ones((20, 4), np.float32))
    Path("a.npy").write_bytes(Path("a.npy").read_bytes().replace(b"(20, 4), }  ", b"(20L, 4L), }"))
    assert command.vectors("a.npy") == [[1] * 4] * 20


def test_joined_arrow_files_are_refused_whichever_is_longer(command):
    def file(rows):
        with pa.ipc.new_file(sink := io.BytesIO(), table(0).schema) as writer:
            writer.write_table(table(*range(rows)))
        return sink.getvalue()

    for first, second in [(2, 500), (500, 2), (2, 2)]:
        Path("a.arrow").write_bytes(file(first) + file(second))
        assert "joined" in command.refusal("a.arrow")


def test_a_part_of_no_bytes_is_no_empty_export(command):
    Path("part-0.jsonl").write_text('{"id": 1, "vector": [1, 2]}')
    Path("part-1.jsonl").touch()
    assert "part-1.jsonl" in command.refusal("part-0.jsonl", "part-1.jsonl")


@pytest.mark.parametrize("vector", ["[1,2,3]", {"values": [1, 2, 3]}])
def test_arrays_in_the_metadata_are_not_taken_for_the_rows(command, vector):
    line = json.dumps({"embedding": vector, "spans": [[0, 3], [4, 7]]})
    Path("a.jsonl").write_text(f"{line}\n{line}\n")
    assert command.vectors("a.jsonl") == [[1, 2, 3]] * 2


def test_a_column_is_ignored_beside_a_missing_one_and_when_it_comes_late(command):
    rows = [{"vector": [1], "email": "a", "n": 1}] * 1100 + [{"vector": [1], "n": 1, "pin": 7}]
    Path("a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    records = command.records("a.jsonl", "--ignore-column=email,phone", "--ignore-column=pin")
    assert [metadata for _, _, metadata in records] == [{"n": 1}] * 1101


def test_a_first_row_with_a_vector_and_gaps_is_no_header(command):
    rows = ['a,x,n/a,,"[1,2]"', 'b,y,2020,4.5,"[3,4]"', 'c,z,2021,3.5,"[5,6]"']
    Path("a.csv").write_text("\n".join(rows))
    assert "--no-header" in command.refusal("a.csv")
    assert command.vectors("a.csv", "--no-header") == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("first", "late", "advice"),
    [
        ("NA", ["12.5"], "price=number"),
        ("", ["12.5", "n/a"], "price=number"),
        ("", ["1,230.75"], "price=number"),
        ("3", ["1,250"], "--decimal"),
    ],
)
def test_a_late_cell_that_the_first_rows_did_not_prepare_for(command, first, late, advice):
    cells = [first] * 1100 + late
    Path("a.csv").write_text("vector;price\n" + "".join(f"[0.5, 1];{it}\n" for it in cells))
    done = command.run("import", "store", "--index=flat", "a.csv")
    assert done.returncode == 0
    assert advice in done.stderr.decode()
