"""Nearest neighbours: how many, how surely, among which rows, and in joins."""

import random

import apsw
import numpy as np
import pytest
import sql
from sql import NOTES, call, column, exact, fill, rows, scanned, vector

QUERY = vector(1, 1)
MATCH = "SELECT rowid FROM notes WHERE embedding MATCH ?"


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """Most of `notes` is in the folder, and the rest is not."""
    db = sql.connect(tmp_path_factory.mktemp("searches") / "app.db")
    db.execute(NOTES)
    fill(db, range(3000))
    call(db, "wait_idle")
    fill(db, range(2950, 3100), version=1)
    db.execute("CREATE TABLE docs(id INTEGER PRIMARY KEY, title TEXT)")
    db.execute("INSERT INTO docs SELECT rowid, 'doc ' || rowid FROM notes")
    yield db
    db.close()


def nearest(db, *arguments):
    return [rowid for rowid, _ in scanned(db, QUERY, *arguments)]


def test_distances_are_those_of_numpy(db):
    stored = np.frombuffer(b"".join(column(db, "SELECT embedding FROM notes")), np.float32)
    distances = np.linalg.norm(
        stored.reshape(3100, -1) - np.frombuffer(QUERY, np.float32).astype(float), axis=1
    )
    assert exact(db, QUERY) == [
        (it, pytest.approx(distances[it], rel=1e-12)) for it in np.argsort(distances)[:10]
    ]


@pytest.mark.parametrize(
    ("rest", "ranks"),
    [
        ("AND k = 0", slice(0)),
        ("AND k = 7 ORDER BY distance DESC", slice(6, None, -1)),
        ("AND k = 20 LIMIT 3 OFFSET 5", slice(5, 8)),
        ("LIMIT 7", slice(7)),
        ("ORDER BY distance LIMIT 45 OFFSET 5", slice(5, 50)),
        ("AND rowid + 0 = rowid ORDER BY distance, rowid LIMIT 170", slice(170)),
        ("ORDER BY distance DESC LIMIT 2", slice(None, -3, -1)),
        ("", slice(None)),
    ],
)
def test_k_and_limit(db, rest, ranks):
    assert column(db, f"{MATCH} AND exact = 1 {rest}", QUERY) == nearest(db, -1)[ranks]


def test_a_limit_goes_on_past_rows_that_only_sqlite_can_reject(db):
    for where in (
        "rowid % 50 = 1",
        "(rowid = 5 OR rowid = 9 OR year = 2003)",
        "lang NOT IN ('en', 'de')",
    ):
        assert column(db, f"{MATCH} AND exact = 1 AND {where} LIMIT 12", QUERY) == nearest(
            db, 12, where
        )


def test_bounds_on_the_distance_apply_before_k(db):
    all_hits = scanned(db, QUERY, 100)
    assert exact(db, QUERY, 5, f"distance > {all_hits[60][1]!r}") == all_hits[61:66]
    assert exact(db, QUERY, 50, f"distance < {all_hits[3][1]!r}") == all_hits[:3]
    assert exact(db, QUERY, 50, "distance < -1") == []


def test_the_recall_is_met_and_measured(db):
    queries = [vector(it, 2) for it in range(200)]
    truth = [{rowid for rowid, _ in exact(db, it)} for it in queries]
    for setting, least in [("", 0.94), ("AND recall = 0.99", 0.985), ("AND effort = 200", 0.99)]:
        found = [column(db, f"{MATCH} AND k = 10 {setting}", it) for it in queries]
        shares = [
            len(true.intersection(hits)) / 10 for true, hits in zip(truth, found, strict=True)
        ]
        assert np.mean(shares) >= least
    low = [
        len(true.intersection(column(db, f"{MATCH} AND k = 10 AND recall = 0.5", it))) / 10
        for true, it in zip(truth, queries, strict=True)
    ]
    assert [
        db.execute("SELECT kithdb_recall('notes', 10, 0.5, ?)", [it]).get for it in queries
    ] == low
    assert db.execute("SELECT kithdb_recall('main.notes')").get >= 0.94


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("k = 3", "add embedding MATCH"),
        ("lang MATCH 'en'", "only the vector column"),
        ("embedding MATCH '[1]' AND k = 3", "1 dimensions, but the table has 8"),
        ("embedding MATCH :q AND k = -1", "k must be a whole number"),
        ("embedding MATCH :q AND recall = 95", "above 0 and at most 1"),
        ("embedding MATCH :q AND k = 10 AND effort = 5", "at least k"),
        ("embedding MATCH :q AND recall = 0.9 AND exact = 1", "one of recall, effort and exact"),
    ],
)
def test_bad_searches(db, where, words):
    with pytest.raises(apsw.SQLError, match=words):
        db.execute(f"SELECT * FROM notes WHERE {where}", {"q": QUERY}).fetchall()


def test_rowids_are_applied_inside_the_search(db):
    for where in (
        "rowid IN (5, 3000, 77)",
        "rowid IN (5)",
        "rowid IN (SELECT id FROM docs WHERE id % 7 = 0)",
    ):
        assert exact(db, QUERY, 4, where) == scanned(db, QUERY, 4, where)
    assert column(db, f"{MATCH} AND k = 1 AND rowid IN (?)", QUERY, 77) == [77]


@pytest.mark.parametrize("has_statistics", [False, True])
def test_a_join_has_the_hits_whichever_table_comes_first(db, has_statistics):
    db.execute("ANALYZE" if has_statistics else "SELECT 1").fetchall()
    search = "embedding MATCH ? AND exact = 1"
    expected = [f"doc {it}" for it in nearest(db, 3)]
    for tables in ("notes JOIN docs", "docs JOIN notes", "notes LEFT JOIN docs"):
        for rest in ("AND k = 3 ORDER BY distance", "ORDER BY distance LIMIT 3"):
            assert (
                column(
                    db,
                    f"SELECT title FROM {tables} ON id = notes.rowid WHERE {search} {rest}",
                    QUERY,
                )
                == expected
            )
    hits = f"SELECT rowid AS hit, distance FROM notes WHERE {search} AND k = 3"
    outer = f"""SELECT title FROM docs LEFT JOIN ({hits}) ON hit = id
                WHERE id < 40 OR id = ? ORDER BY distance NULLS LAST, id"""
    assert column(db, outer, QUERY, nearest(db, 1)[0])[:2] == [expected[0], "doc 0"]


def test_a_search_for_each_row_of_another_table(db):
    pairs = """SELECT q.rowid, n.rowid FROM notes q JOIN notes n ON n.embedding MATCH q.embedding
               AND n.k = 2 AND n.exact = 1 AND n.lang = q.lang AND n.rowid != q.rowid
               WHERE q.rowid < 5 ORDER BY 1, n.distance"""
    expected = [
        (rowid, hit)
        for rowid, query, lang in rows(db, "SELECT rowid, embedding, lang FROM notes LIMIT 5")
        for hit, _ in scanned(db, query, 2, f"lang = '{lang}' AND rowid != {rowid}")
    ]
    assert rows(db, pairs) == expected
    first = """SELECT (SELECT rowid FROM notes WHERE embedding MATCH q.embedding AND exact = 1
               AND lang = q.lang AND rowid != q.rowid LIMIT 1) FROM notes q WHERE rowid < 5"""
    assert column(db, first) == [hit for _, hit in expected[::2]]


VALUES = {
    "n": [0, 1, -1, 2020, 2**53 + 1, 2**63 - 1, -(2**63)],
    "x": [0.0, -0.0, 0.1, 1.0, 2.0**53 + 2, 1.2345678901234567e18,
          2.0**63, 1e300, 5e-324, float("inf"), -float("inf")],
    "b": [0, 1],
    "s": ["", "a", "A", "ab", "a\0b", "é", "\uffff", "😀", "2020", "'", '"\\',
          "x" * 900, "x" * 900 + "y", "2024-05-01T12:00:00Z", "2024-05-01T13:00:00+02:00",
          "2024-05-01 12:00:00", "PT1H", "PT60M"],
    "a": ["a", "B", "1"],
}  # fmt: skip


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16le"])
def test_conditions_mean_what_they_do_on_an_ordinary_table(connect, encoding):
    db, rng = connect(), random.Random(3)
    db.pragma("encoding", encoding)
    db.execute("""CREATE VIRTUAL TABLE t USING
                  kithdb(v float[1], n int, x float, b boolean, s text, +a text);
                  CREATE TABLE plain(n INTEGER, x REAL, b INTEGER, s TEXT, a TEXT)""")
    with db:
        for _ in range(400):
            db.execute(
                "INSERT INTO plain VALUES (?, ?, ?, ?, ?)",
                [rng.choice([None, *it]) for it in VALUES.values()],
            )
    copy = "INSERT INTO t SELECT rowid, json_array(rowid), * FROM plain WHERE rowid"
    db.execute(f"{copy} <= 300; SELECT kithdb_wait_idle('t'); {copy} > 300").fetchall()
    anything = [
        None,
        b"a",
        "a%",
        "[a-b]*",
        7,
        7.5,
        "7",
        *(it for own in VALUES.values() for it in own),
    ]
    operators = [
        "=",
        "!=",
        "<",
        "<=",
        ">",
        ">=",
        "IS",
        "IS NOT",
        "LIKE",
        "GLOB",
        "COLLATE NOCASE =",
        "COLLATE NOCASE <",
    ]
    tests = [
        *(f"{it} ?" for it in operators),
        "IS NULL",
        "NOT NULL",
        "IN (?, ?, ?)",
        "BETWEEN ? AND ?",
    ]
    for _ in range(3000):
        where, values = [], []
        for name in rng.choices([*VALUES, "rowid"], k=rng.choice([1, 1, 2])):
            test = rng.choice(tests)
            where.append(f"{name} {test}")
            values += rng.choices(
                rng.choice([VALUES.get(name, [7, 350])] * 3 + [anything]), k=test.count("?")
            )
        where = " AND ".join(where)
        expected = column(db, f"SELECT rowid FROM plain WHERE {where} ORDER BY 1", *values)
        search = f"SELECT rowid FROM t WHERE v MATCH '[0]' AND k = 150 AND exact = 1 AND {where}"
        assert column(db, search, *values) == expected[:150], (where, values)
        assert column(db, f"SELECT rowid FROM t WHERE {where} ORDER BY 1", *values) == expected, (
            where,
            values,
        )
