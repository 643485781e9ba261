import json
from pathlib import Path

import numpy as np
import pytest

BITS = np.random.default_rng(1).integers(0, 2, (120, 24), np.uint8)
PACKED = np.packbits(BITS, axis=1)


def report(command, *words):
    done = command.run(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[0])


@pytest.mark.parametrize("flag", ["--dtype=bit", "--metric=hamming", "--bits=24"])
def test_bits_are_read_packed_as_numbers_or_as_pgvector_writes_them(command, flag):
    np.save("packed.npy", PACKED)
    np.save("plain.npy", BITS.astype(bool))
    lines = [f"{key},{''.join(map(str, row))}\n" for key, row in enumerate(BITS)]
    Path("copy.csv").write_text("id,embedding\n" + "".join(lines))
    for file in ("packed.npy", "plain.npy", "copy.csv"):
        assert command.vectors(file, flag) == BITS.tolist()


def test_queries_and_exports_are_packed_too(command):
    np.save("packed.npy", PACKED)
    assert report(command, "import", "s", "packed.npy", "--dtype=bit")["dim"] == 24
    listed = ",".join(map(str, PACKED[0]))
    for query in ("--queries=packed.npy", f"--vector={listed}", "--like=0"):
        first = report(command, "search", "s", query)["hits"][0]
        assert (first["key"], first["distance"]) == (0, 0)
    assert report(command, "recall", "s", "--queries=packed.npy")["mean"] >= 0.95
    study = report(command, "bench", "packed.npy", "--metric=hamming", "--index=graph", "-k3")
    assert study["data"]["dim"] == 24
    command.ok("export", "s", "out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), PACKED, strict=True)


@pytest.mark.parametrize(
    ("rows", "fitting"), [(BITS, "bit"), (PACKED, "u8"), (BITS - 1.0, "i8"), (BITS / 2, None)]
)
def test_an_import_says_when_a_smaller_type_would_do(command, rows, fitting):
    np.save("rows.npy", rows)
    assert report(command, "import", "wide", "rows.npy")["would_fit"] == fitting
    said = command.run("import", "again", "rows.npy").stdout.decode()
    assert ("smaller and faster" in said) == bool(fitting)
    if fitting:
        assert report(command, "import", "s", "rows.npy", f"--dtype={fitting}")["would_fit"] is None


def test_a_value_that_does_not_fit_is_refused_by_its_row(command):
    np.save("rows.npy", np.array([[1, 2], [3, 4.5]]))
    assert "row 1: element 1 is 4.5" in command.refusal("rows.npy", "--dtype=u8")
    done = command.run("import", "s", "rows.npy", "--dtype=bit", "--metric=l2")
    assert (done.returncode, b"go only with each other" in done.stderr) == (2, True)
