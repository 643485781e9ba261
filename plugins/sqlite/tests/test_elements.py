import apsw
import numpy as np
import pytest
from sql import call, column, rows

BYTES = np.random.default_rng(1).integers(0, 256, (400, 4), np.uint8)


@pytest.mark.parametrize(
    ("declared", "distance"),
    [
        ("int8[4]", "kithdb_distance_l2(?, v, 'int8')"),
        ("uint8[4] distance_metric=cosine", "kithdb_distance_cosine(?, v, 'uint8')"),
        ("bit[32]", "kithdb_distance_hamming(?, v)"),
    ],
)
def test_blobs_of_bytes_and_bits_are_stored_as_they_are_and_searched(db, declared, distance):
    db.execute(f"CREATE VIRTUAL TABLE t USING kithdb(v {declared})")
    with db:
        db.executemany("INSERT INTO t VALUES (?, ?)", enumerate(map(bytes, BYTES)))
    call(db, "compact", "t")
    assert column(db, "SELECT v FROM t") == list(map(bytes, BYTES))
    query = bytes(BYTES[7])
    hits = rows(db, "SELECT rowid, distance FROM t WHERE v MATCH ? AND k = 9 AND exact = 1", query)
    assert hits == rows(db, f"SELECT rowid, {distance} FROM t ORDER BY 2, 1 LIMIT 9", query)
    assert call(db, "fsck", "t")["ok"]


def test_json_and_floats_are_taken_if_they_fit_and_any_query_is(db):
    db.execute("CREATE VIRTUAL TABLE t USING kithdb(v int8[2])")
    db.execute("INSERT INTO t VALUES (1, '[-3, 4]'), (2, kithdb_vector('[5, 6]'))")
    assert column(db, "SELECT kithdb_json(v, 'int8') FROM t") == ["[-3.0,4.0]", "[5.0,6.0]"]
    assert column(db, "SELECT distance FROM t WHERE v MATCH '[5, 6.5]' AND k = 1") == [0.5]
    assert column(db, "SELECT kithdb_vector('[1, 0, 1]', 'bit')") == [b"\xa0"]
    for statement, words in [
        ("INSERT INTO t VALUES (3, '[1.5, 2]')", "not a whole number"),
        ("INSERT INTO t VALUES (3, x'010203')", "3 bytes, but 2 elements of i8 take 2"),
        ("CREATE VIRTUAL TABLE u USING kithdb(v bit[8] distance_metric=l2)", "only with each"),
    ]:
        with pytest.raises(apsw.SQLError, match=words):
            db.execute(statement)
