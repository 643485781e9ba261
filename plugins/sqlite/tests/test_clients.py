"""The extension in other programs, beside sqlite-vec, and as the manual has it."""

import json
import re
import shutil
import sqlite3
import subprocess
from pathlib import Path

import apsw
import numpy as np
import pytest
import sqlite_vec
from sql import assert_hits_are_the_rows, call, exact, fill, rows, scanned, vector

import kithdb.sqlite
import spec_reader

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
MANUAL = (ROOT / "docs/sqlite.md").read_text()


def shell(file, script):
    line = ["sqlite3", "-bail", "-json", "-cmd", f".load {kithdb.sqlite.path()}", file]
    done = subprocess.run(line, input=script, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_shell_reads_writes_and_dumps(db, connect, file, tmp_path):
    fill(db, range(2000))
    db.close()
    query = f"x'{vector(1).hex()}'"
    search = f"FROM notes WHERE embedding MATCH {query} AND exact = 1 AND lang IN ('en', 'de')"
    found = shell(file, f"DELETE FROM notes WHERE year = 2003; SELECT rowid {search} LIMIT 25;")
    expected = scanned(connect(), vector(1), 25, "lang != 'fr'")
    assert [it["rowid"] for it in json.loads(found)] == [rowid for rowid, _ in expected]
    shell(tmp_path / "restored.db", shell(file, ".dump"))
    assert exact(connect(tmp_path / "restored.db"), vector(1), 25, "lang != 'fr'") == expected


def test_better_sqlite3(connect, file):
    line = ["node", HERE / "node/search.js", kithdb.sqlite.path(), file]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == [
        {"rowid": 7, "distance": 0.25},
        {"rowid": 9, "distance": 1.75},
    ]
    assert call(connect(), "info")["indexed_rows"] == 1000


def test_python_says_if_it_cannot_load_extensions():
    class WithoutExtensions:
        execute = in_transaction = None

    with pytest.raises(kithdb.Error, match="pip install apsw"):
        kithdb.sqlite.load(WithoutExtensions())
    with pytest.raises(kithdb.ArgumentTypeError, match="not str"):
        kithdb.sqlite.load("app.db")
    own = sqlite3.connect(":memory:")
    if hasattr(own, "enable_load_extension"):
        kithdb.sqlite.load(own)
        assert own.execute("SELECT kithdb_version()").fetchone() == (kithdb.__version__,)
    else:
        with pytest.raises(kithdb.Error, match="pip install apsw"):
            kithdb.sqlite.load(own)
    own.close()


def test_loading_does_not_leave_it_allowed(db):
    with pytest.raises(apsw.SQLError, match="not authorized"):
        db.execute("SELECT load_extension('anything')")


COLUMNS = """id integer primary key, v float[8] distance_metric={}, owner integer partition key,
             genre text, reviews int, rating float, violent boolean, +body text"""
FORMS = [
    "SELECT id, distance FROM {t} WHERE {match} AND k = 10",
    "SELECT id, distance FROM {t} WHERE {match} LIMIT 10",
    "SELECT id, distance FROM {t} WHERE {match} ORDER BY distance LIMIT 3",
    "SELECT *, distance FROM {t} WHERE {match} AND k = 20 AND owner = 2",
    "SELECT id, body, distance FROM {t} WHERE {match} AND k = 8 AND genre IN ('a', 'c')",
    "SELECT id, distance FROM {t} WHERE {match} AND k = 4 AND id IN (3, 5, 8, 13, 21, 34)",
    "SELECT id, distance FROM {t} WHERE {match} AND k = 5 AND distance > 0.9",
    """SELECT *, distance FROM {t} WHERE {match} AND k = 5 AND genre = 'b'
       AND reviews BETWEEN 100 AND 500 AND rating > 3.5 AND violent = false""",
    """WITH hits AS (SELECT id, distance FROM {t} WHERE {match} AND k = 10)
       SELECT title, distance FROM hits LEFT JOIN docs ON docs.id = hits.id""",
    "SELECT title, distance FROM {t} JOIN docs USING (id) WHERE {match} AND k = 10 ORDER BY 2",
]


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_the_queries_of_sqlite_vec_give_its_rows(connect, metric):
    db, rng = connect(), np.random.default_rng(2)
    db.enable_load_extension(True)
    db.load_extension(sqlite_vec.loadable_path())
    data = [
        (
            it,
            vector(it),
            it % 4,
            "abc"[it % 3],
            int(rng.integers(1000)),
            rng.uniform(1, 5),
            it % 2,
            f"text {it}",
        )
        for it in range(1, 2000)
    ]
    with db:
        for table, module in [("theirs", "vec0"), ("ours", "kithdb")]:
            db.execute(f"CREATE VIRTUAL TABLE {table} USING {module}({COLUMNS.format(metric)})")
            db.executemany(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?, ?)", data)
        db.execute("CREATE TABLE docs AS SELECT id, 'doc ' || id AS title FROM ours")
    call(db, "wait_idle", "ours")
    for form in FORMS:
        for query in (vector(it, 5) for it in range(10)):
            theirs = rows(db, form.format(t="theirs", match="v MATCH vec_f32(?)"), query)
            ours = rows(db, form.format(t="ours", match="v MATCH vec_f32(?) AND exact = 1"), query)
            assert theirs
            assert ours == [(*row[:-1], pytest.approx(row[-1], abs=1e-5)) for row in theirs], form


def test_the_examples_of_the_manual(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    output = shell("shell.db", "\n".join(re.findall(r"```sql\n(.*?)```", MANUAL, re.S)))
    assert '"title":"Kettles"' in output
    [example] = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
    exec(example, {})
    assert capsys.readouterr().out == example.rpartition("# ")[2]


def test_the_golden_database_opens_with_its_index(connect, tmp_path):
    shutil.unpack_archive(ROOT / "tests/golden/v1/sqlite/notes.zip", tmp_path)
    expected = json.loads((tmp_path / "expected.json").read_text())
    db = connect(tmp_path / "notes.db")
    report = call(db, "fsck")
    assert (report["status"], report["pending"]) == ("clean", 12)
    found = rows(db, "SELECT rowid, kithdb_json(embedding), lang, year, score, body FROM notes")
    assert [[rowid, json.loads(it), *rest] for rowid, it, *rest in found] == expected
    assert_hits_are_the_rows(db)

    # As SPEC.md has it: the folder agrees with every row that no later change names.
    folder = tmp_path / "notes.db.kithdb/notes"
    token = spec_reader.Manifest((folder / "MANIFEST").read_bytes()).token
    sequence, stamp = np.frombuffer(token, "<i8").tolist()
    assert rows(db, "SELECT stamp FROM notes_changes WHERE sequence = ?", sequence) == [(stamp,)]
    changed = {
        it for (it,) in rows(db, "SELECT changed FROM notes_changes WHERE sequence > ?", sequence)
    }
    indexed = {key - 2**63: record for key, record in spec_reader.read(folder).items()}
    assert {rowid: it for rowid, it in indexed.items() if rowid not in changed} == {
        rowid: (
            tuple(values),
            {"lang": f"'{lang}", "year": year, **({} if score is None else {"score": score})},
        )
        for rowid, values, lang, year, score, _ in expected
        if rowid not in changed
    }
