"""Makes the golden database of the SQLite extension, unless there is one."""

import json
import shutil
import tempfile
from pathlib import Path

import apsw
import numpy as np

import kithdb.sqlite

TARGET = Path(__file__).parent / "v1/sqlite/notes"


def generate(folder: Path) -> None:
    db, rng = apsw.Connection(str(folder / "notes.db")), np.random.default_rng(1)
    kithdb.sqlite.load(db)
    columns = "embedding float[8], lang text, year integer, score float, +body text"
    db.execute(f"CREATE VIRTUAL TABLE notes USING kithdb({columns})")
    model = {}

    def put(rowids: range) -> None:
        with db:
            for rowid in rowids:
                vector, score = (
                    (rng.integers(-64, 64, 8) / 8).tolist(),
                    [None, rowid / 4][rowid % 2],
                )
                rest = [["en", "né"][rowid % 2], 2000 + rowid % 25, score, f"text {rowid}"]
                model[rowid] = [rowid, vector, *rest]
                db.execute(
                    "REPLACE INTO notes VALUES (?, ?, ?, ?, ?, ?)",
                    (rowid, json.dumps(vector), *rest),
                )

    for rowids in (range(-100, 500), range(490, 510)):
        put(rowids)
        db.execute("SELECT kithdb_wait_idle('notes')").fetchall()
    # These twelve changes are too few to be indexed.
    put(range(505, 515))
    db.execute("DELETE FROM notes WHERE rowid IN (-3, 3)")
    db.close()
    (folder / "expected.json").write_text(
        json.dumps([it for key, it in sorted(model.items()) if abs(key) != 3])
    )
    print(shutil.make_archive(str(TARGET), "zip", folder))


if __name__ == "__main__" and not TARGET.with_suffix(".zip").exists():
    with tempfile.TemporaryDirectory() as scratch:
        generate(Path(scratch))
