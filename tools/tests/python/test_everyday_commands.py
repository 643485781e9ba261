"""Looking into a store, changing its metadata, and setting it against itself."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest


@pytest.fixture
def ask(command):
    """Runs a command on a store whose key n lies at `PLACES[n]`, and parses its JSON lines."""
    rows = [{"id": n, "vector": [x, 0], "lang": "ab"[n % 2]} for n, x in enumerate(PLACES)]
    Path("a.json").write_text(json.dumps(rows))
    command.ok("import", "store", "a.json")

    def ask(name, *words):
        done = command.run(name, "store", *words, "--json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return ask


PLACES = [0, 1, 3, 3.25, 10]


def keys(answer):
    return [hit["key"] for hit in answer[0]["hits"]]


def test_head_facets_and_fields_follow_an_update(ask):
    assert ask("update", "--filter=lang = 'b'", '--set={"n": 1}') == [{"updated": 2}]
    assert ask("update", "1", '--set={"lang": null}') == [{"updated": 1}]
    assert [it["metadata"] for it in ask("head", "-n", "2")] == [{"lang": "a"}, {"n": 1}]
    assert ask("count", "--by=lang") == [{"value": "a", "records": 3}, {"value": "b", "records": 1}]
    fields = ask("info", "--fields")[0]["fields"]
    assert [(it["name"], it["records"]) for it in fields] == [("lang", 4), ("n", 2)]


def test_properties(ask):
    assert ask("properties") == [{}]
    ask("properties", '--set={"model": "m"}')
    assert ask("properties") == [{"model": "m"}]


def test_pages_groups_and_examples(ask):
    first = ask("search", "--vector=0,0", "-k2", "--cursor")
    assert keys(ask("search", "--vector=0,0", "-k2", f"--after={first[0]['cursor']}")) == [2, 3]
    assert keys(ask("search", "--vector=0,0", "--group-by=lang", "--per-group=2")) == [0, 2, 1, 3]
    assert keys(ask("search", "--vector=0,0", "-k2", "--diversity=1")) == [0, 4]
    assert keys(ask("search", "--more-like=1", "--unlike=0", "-k1")) == [2]


def test_neighbours_in_every_format(ask):
    expected = [[1], [0], [3], [2], [3]]
    for name in ("a.npy", "a.parquet", "a.jsonl"):
        assert ask("neighbours", name, "-k1")[0]["records"] == 5
    lines = Path("a.jsonl").read_text().splitlines()
    assert list(map(json.loads, lines)) == pq.read_table("a.parquet").to_pylist()
    assert np.load("a.npy").tolist() == [json.loads(it)["neighbours"] for it in lines] == expected


def test_duplicates(ask):
    assert ask("duplicates", "--radius=1") == [{"keys": [0, 1]}, {"keys": [2, 3]}]


def test_a_filter_that_cannot_match_is_warned_of(command, ask):
    done = command.run("count", "store", "--filter=lnag = 'a'")
    assert (done.returncode, done.stdout) == (0, b"0\n")
    assert b"did you mean lang?" in done.stderr


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_an_export_to_standard_output_can_be_piped_into_an_import(command, ask, format):
    piped = command.run("export", "store", "-", f"--format={format}").stdout
    assert command.records("-", stdin=piped) == command.records("a.json")
