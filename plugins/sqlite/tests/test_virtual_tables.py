"""Declaring tables, and changing and reading their rows."""

import json
import math

import apsw
import numpy as np
import pytest
from sql import NOTES, call, column, exact, fill, rows, vector

import kithdb.sqlite


def test_rows_are_inserted_changed_and_deleted(db):
    db.execute("INSERT INTO notes(rowid, embedding, lang) VALUES (-7, ?, 'en')", [vector(1)])
    db.execute("INSERT INTO notes(embedding, year) VALUES ('[1,2,3,4,5,6,7,8.5]', '2024')")
    assert (db.last_insert_rowid(), db.changes()) == (-6, 1)
    db.execute("UPDATE notes SET year = 1999, rowid = 3 WHERE rowid = -7")
    assert (db.last_insert_rowid(), db.changes()) == (-6, 1)
    counted = kithdb.sqlite.serialize([1, 2, 3, 4, 5, 6, 7, 8.5])
    assert rows(db, "SELECT * FROM notes") == [
        (-6, counted, None, 2024),
        (3, vector(1), "en", 1999),
    ]
    assert exact(db, vector(1), 1) == [(3, 0)]
    db.execute("DELETE FROM notes WHERE lang = 'en'")
    assert [rowid for rowid, _ in exact(db, vector(1))] == [-6]


def test_scans_pass_the_ends_of_their_pages_and_of_the_rowids(db):
    rowids = [-(2**63), *range(1, 400), 2**63 - 1]
    db.executemany(
        "INSERT INTO notes(rowid, embedding) VALUES (?, ?)", [(it, vector(1)) for it in rowids]
    )
    assert column(db, "SELECT rowid FROM notes") == rowids
    assert [rowid for rowid, _ in exact(db, vector(1), 500)] == rowids
    assert column(db, "SELECT rowid FROM notes WHERE rowid BETWEEN 3 AND 70.5") == rowids[3:71]
    assert column(db, "SELECT rowid FROM notes WHERE rowid IN (9, 2, 800) ORDER BY 1") == [2, 9]
    assert column(db, "SELECT rowid FROM notes ORDER BY rowid DESC LIMIT 1 OFFSET 1") == [399]
    with pytest.raises(apsw.SQLError, match="largest rowid"):
        db.execute("INSERT INTO notes(embedding) VALUES (?)", [vector(1)])


@pytest.mark.parametrize(("kind", "keys"), [("integer", [5, 6, 7]), ("text", ["a", "b\0c", "é"])])
def test_a_primary_key_is_unique_in_each_way_of_conflict(connect, kind, keys):
    db = connect()
    db.execute(f"CREATE VIRTUAL TABLE t USING kithdb(v float[1], id {kind} primary key, n int)")
    first, second, third = keys
    db.execute("INSERT INTO t VALUES (?, '[1]', 1), (?, '[2]', 2)", [first, second])
    with pytest.raises(apsw.ConstraintError, match=r"UNIQUE constraint failed: t\.id"):
        db.execute("INSERT INTO t VALUES (?, '[3]', 3), (?, '[4]', 4)", [third, first])
    with pytest.raises(apsw.ConstraintError):
        db.execute("UPDATE t SET id = ? WHERE id = ?", [first, second])
    db.execute("INSERT OR IGNORE INTO t VALUES (?, '[5]', 5), (?, '[6]', 6)", [first, third])
    db.execute("INSERT OR REPLACE INTO t VALUES (?, '[7]', 7)", [first])
    db.execute("UPDATE OR REPLACE t SET id = ? WHERE id = ?", [second, third])
    search = "SELECT id, n, distance FROM t WHERE v MATCH '[0]' AND k = 5"
    assert rows(db, search) == [(second, 6, 6), (first, 7, 7)]
    assert rows(db, f"{search} AND id = ?", first) == [(first, 7, 7)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "needs a vector column"),
        ("a float[2], b float[2]", "one vector column"),
        ("v float[0]", "from 1 to 65536"),
        ("v float[99999999999999999999]", "from 1 to 65536"),
        ("v complex[2]", "no vectors of complex"),
        ("v float[2] distance_metric=l1", "l2, cosine, dot"),
        ("v float[2], a date", "no type date"),
        ("v float[2], a text not null", "no constraint"),
        ("v float[2], distance float", "taken by a built-in"),
        ("v float[2], rowid text", "taken by a built-in"),
        ("v float[2], a int, A text", "two columns are called A"),
        ("v float[2], a int primary key, b text primary key", "one primary key"),
        ("v float[2], index=grape", "grape"),
        ("v float[2], folder='/tmp'", "no option folder"),
    ],
)
def test_a_bad_declaration_is_refused_and_leaves_nothing(connect, arguments, words):
    db = connect()
    with pytest.raises(apsw.SQLError, match=words):
        db.execute(f"CREATE VIRTUAL TABLE t USING kithdb({arguments})")
    assert rows(db, "SELECT * FROM sqlite_schema") == []


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("v", None, "not NULL"),
        ("v", b"abc", "blob of 3 bytes"),
        ("v", np.ones(2).tobytes(), "float32, not float64"),
        ("v", "[1]", "1 dimensions, but the table has 2"),
        ("v", "[1, 'x']", "no JSON array"),
        ("v", "[1, 1e39]", "infinite"),
        ("v", np.float32([1, math.nan]).tobytes(), "NaN"),
        ("v", "[0, 0]", "zero vector"),
        ("n", 1.5, "t.n: expected an integer, not 1.5"),
        ("x", "many", "expected a number"),
        ("b", 2, "0 or 1"),
        ("s", b"bytes", "expected text"),
        pytest.param("s", "\1" * 200_000, "declare a long one", id="long"),
        ("id", "seven", "a rowid is an integer"),
        ("k", 3, "belong to a search"),
    ],
)
def test_a_bad_value_undoes_its_statement_and_no_more(connect, name, value, words):
    db = connect()
    columns = "id integer primary key, n integer, x float, b boolean, s text"
    db.execute(f"CREATE VIRTUAL TABLE t USING kithdb(v float[2] distance_metric=cosine, {columns})")
    bad = {"v": "[1, 1]", name: value}
    good = {**dict.fromkeys(bad), "v": "[0, 1]"}
    marks = ", ".join("?" * len(bad))
    with db:
        db.execute("INSERT INTO t(v) VALUES ('[1, 0]')")
        with pytest.raises(apsw.SQLError, match=words):
            rows(
                db,
                f"INSERT OR IGNORE INTO t({', '.join(bad)}) VALUES ({marks}), ({marks})",
                *good.values(),
                *bad.values(),
            )
    assert rows(db, "SELECT id, distance FROM t WHERE v MATCH '[1, 0]' AND k = 9") == [(1, 0)]


def test_auxiliary_columns_take_what_is_too_long_for_the_index(connect):
    db = connect()
    db.execute("CREATE VIRTUAL TABLE t USING kithdb(v float[1], +body text, image blob)")
    row = ("x" * 3_000_000, bytes(2_000_000))
    db.execute("INSERT INTO t(v, body, image) VALUES ('[1]', ?, ?)", row)
    assert rows(db, "SELECT body, image FROM t WHERE v MATCH '[1]' AND k = 1") == [row]


def test_functions_of_vectors(db):
    distances = [
        f"kithdb_distance_{it}('[3, 0]', kithdb_vector('[3, 4]'))" for it in ("l2", "cosine", "dot")
    ]
    assert rows(db, f"SELECT {', '.join(distances)}") == [(4, pytest.approx(0.4), -9)]
    assert json.loads(db.execute("SELECT kithdb_json(kithdb_vector('[0.1, -2]'))").get) == [0.1, -2]
    assert rows(db, "SELECT kithdb_distance_l2(NULL, '[1]'), kithdb_version()") == [
        (None, kithdb.__version__)
    ]
    with pytest.raises(apsw.SQLError, match="2 and 1 dimensions"):
        db.execute("SELECT kithdb_distance_l2('[1, 2]', '[1]')")


def test_the_tables_of_a_later_release_can_only_be_dropped(db, connect):
    db.execute("UPDATE notes_config SET value = 2")
    other = connect()
    for statement in ("SELECT * FROM notes", "DELETE FROM notes", "SELECT kithdb_info('notes')"):
        with pytest.raises(apsw.SQLError, match="upgrade kithdb"):
            rows(other, statement)
    other.execute("DROP TABLE notes")
    assert rows(other, "SELECT * FROM sqlite_schema") == []


def test_a_defensive_connection_writes_the_table_and_not_its_shadows(connect):
    db = connect()
    db.config(apsw.SQLITE_DBCONFIG_DEFENSIVE, 1)
    db.execute(NOTES)
    fill(db, range(1500))
    db.execute("ALTER TABLE notes RENAME TO texts")
    with pytest.raises(apsw.SQLError, match="may not be modified"):
        db.execute("DELETE FROM texts_rows")
    assert call(db, "wait_idle", "texts")["indexed_rows"] == 1500
    db.execute("DROP TABLE texts")
