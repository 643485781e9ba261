"""What the tests of the SQLite extension share."""

import json

import apsw
import numpy as np

import kithdb.sqlite

DIM = 8
NOTES = f"CREATE VIRTUAL TABLE notes USING kithdb(embedding float[{DIM}], lang text, year integer)"
LANGS = ["en", "de", "fr"]


def connect(path, journal=None, **settings):
    db = apsw.Connection(str(path), **settings)
    kithdb.sqlite.load(db)
    if journal:
        db.pragma("journal_mode", journal)
    return db


def vector(*seed):
    return (
        np.random.default_rng([abs(it) for it in seed]).standard_normal(DIM, np.float32).tobytes()
    )


def fill(db, rowids, version=0, table="notes"):
    rows = [(it, vector(it, version), LANGS[it % 3], 2000 + it % 25) for it in rowids]
    with db:
        db.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?, ?)", rows)


def rows(db, statement, *values):
    return db.execute(statement, values).fetchall()


def column(db, statement, *values):
    return [row[0] for row in rows(db, statement, *values)]


def call(db, function, table="notes"):
    return json.loads(db.execute(f"SELECT kithdb_{function}(?)", [table]).get)


def exact(db, query, k=10, where="1", table="notes"):
    search = f"embedding MATCH ? AND k = ? AND exact = 1 AND {where}"
    return rows(db, f"SELECT rowid, distance FROM {table} WHERE {search}", query, k)


def scanned(db, query, k=10, where="1", table="notes"):
    """The same from the rows alone."""
    distances = f"SELECT rowid, kithdb_distance_l2(?, embedding) FROM {table} WHERE {where}"
    return rows(db, f"{distances} ORDER BY 2, 1 LIMIT ?", query, k)


def assert_hits_are_the_rows(db, table="notes"):
    for query, k, where in [(vector(9, 9), 10, "1"), (vector(8, 8), 10**6, "year >= 2010")]:
        assert exact(db, query, k, where, table) == scanned(db, query, k, where, table)
