"""The folder beside the database: it is never needed, and never believed."""

import shutil
import stat
from pathlib import Path

import apsw
import pytest
from sql import NOTES, assert_hits_are_the_rows, call, column, exact, fill, rows, vector

import kithdb


def folder_of(file, table="notes"):
    return Path(f"{file}.kithdb") / table


def make(connect, path, rowids=range(1000), version=0):
    db = connect(path)
    db.execute(NOTES.replace("TABLE", "TABLE IF NOT EXISTS"))
    fill(db, rowids, version)
    call(db, "wait_idle")
    db.close()


def assert_it_mends_itself(connect, path, status):
    db = connect(path)
    assert call(db, "fsck")["status"] == status
    assert_hits_are_the_rows(db)
    db.close()
    report = call(connect(path), "fsck")
    assert (report["status"], report["pending"], report["mismatches"]) == ("clean", 0, 0)


def test_commits_alone_keep_it_up_and_the_changes_are_pruned(db, connect, file):
    fill(db, range(5000))
    db.close()
    assert kithdb.fsck(folder_of(file)).ok
    db = connect()
    fill(db, [7])
    assert db.execute("SELECT count(*) FROM notes_changes").get <= 1030
    fill(db, range(5000, 5300))
    db.close()
    info = call(connect(), "info")
    assert (info["status"], info["rows"], info["indexed_rows"], info["pending"]) == (
        "clean",
        5300,
        5300,
        0,
    )
    with pytest.raises(kithdb.ReadOnlyError, match="SQL functions"):
        kithdb.open(folder_of(file))


def test_each_kind_of_copy_is_complete(db, connect, file, tmp_path):
    fill(db, range(1000))
    call(db, "wait_idle")
    db.execute("VACUUM; VACUUM INTO ?", [str(tmp_path / "vacuumed")])
    assert call(db, "fsck")["status"] == "clean"
    shutil.copy(file, tmp_path / "copied")
    with (target := connect(tmp_path / "backed up")).backup("main", db, "main") as backup:
        backup.step()
    target.close()
    for name in ("vacuumed", "copied", "backed up"):
        assert_it_mends_itself(connect, tmp_path / name, "missing")
        assert exact(connect(tmp_path / name), vector(1)) == exact(db, vector(1))


@pytest.mark.parametrize("kind", ["stale", "ahead", "diverged", "foreign", "another shape"])
def test_one_that_does_not_suit_is_noticed(connect, file, tmp_path, kind):
    other = tmp_path / "other.db"
    make(connect, file)
    if kind in ("stale", "ahead", "diverged"):
        shutil.copy(file, other)
    if kind == "another shape":
        db = connect(other)
        db.execute(NOTES.replace("]", "] distance_metric=dot"))
        db.close()
    make(connect, other, range(900, 1200) if kind != "stale" else [], 1)
    if kind in ("stale", "diverged"):
        make(connect, file, range(2000) if kind == "stale" else range(900, 1200), 2)
        make(connect, file, [5], 3)
    shutil.rmtree(folder_of(file))
    shutil.copytree(folder_of(other), folder_of(file))
    assert_it_mends_itself(connect, file, "missing" if kind == "another shape" else "out_of_step")


@pytest.mark.parametrize("pattern", ["MANIFEST", "*.records", "*.codes", "*.columns", "*"])
@pytest.mark.parametrize("is_deep", [False, True])
def test_damage_is_found_and_never_served(connect, file, pattern, is_deep):
    make(connect, file, range(3000))
    for damaged in folder_of(file).glob(pattern):
        content = damaged.read_bytes()
        keep = 4096 if is_deep and len(content) > 5 * 4096 else 0
        damaged.write_bytes(
            content[:keep] + b"?" * (len(content) - 4 * keep) + content[len(content) - 3 * keep :]
        )
    assert_it_mends_itself(connect, file, "damaged")


def test_it_can_be_removed_while_it_is_in_use(db, file):
    fill(db, range(1000))
    call(db, "wait_idle")
    shutil.rmtree(folder_of(file).parent)
    fill(db, range(500, 1500), 1)
    assert_hits_are_the_rows(db)
    assert call(db, "wait_idle")["indexed_rows"] == 1500


def test_fsck_finds_what_was_changed_behind_the_table_and_rebuild_mends_it(db):
    fill(db, range(500))
    call(db, "wait_idle")
    db.execute("UPDATE notes_rows SET year = 1 WHERE rowid = 3")
    db.execute("UPDATE notes_rows SET rowid = 900 WHERE rowid = 4")
    report = call(db, "fsck")
    problems = {it["rowid"]: it["problem"] for it in report["examples"]}
    assert (report["ok"], problems) == (
        False,
        {3: "differs", 4: "only_in_index", 900: "only_in_table"},
    )
    call(db, "rebuild")
    assert call(db, "fsck")["ok"]
    assert_hits_are_the_rows(db)


def test_a_damaged_row_is_named_and_can_be_deleted(db):
    fill(db, range(500))
    db.execute(
        "UPDATE notes_rows SET embedding = x'00' WHERE rowid IN (3, 4); DELETE FROM notes_changes"
    )
    for rowid, words in [(3, "has been emptied"), (4, "row 4 of notes is damaged")]:
        with pytest.raises(apsw.CorruptError, match=words):
            exact(db, vector(1))
        db.execute("DELETE FROM notes WHERE rowid = ?", [rowid])
    assert_hits_are_the_rows(db)


@pytest.mark.parametrize(
    "place", ["memory", "temporary table", "option", "blocked", "a store", "read-only"]
)
def test_answers_are_right_where_none_can_be_kept(connect, file, place):
    if place == "blocked":
        folder_of(file).parent.touch()
    if place == "a store":
        kithdb.create(folder_of(file), 3).close()
    db = connect(":memory:" if place == "memory" else file)
    statements = {
        "temporary table": NOTES.replace("notes", "temp.notes"),
        "option": NOTES[:-1] + ", index=memory)",
    }
    db.execute(statements.get(place, NOTES))
    for version in range(5):
        fill(db, range(100 * version, 700), version)
        assert_hits_are_the_rows(db)
    if place == "read-only":
        db.close()
        shutil.rmtree(folder_of(file).parent)
        db = connect(flags=apsw.SQLITE_OPEN_READONLY)
        assert_hits_are_the_rows(db)
    assert call(db, "fsck")["ok"]
    assert bool(call(db, "info")["problem"]) == (place in ("blocked", "a store"))
    db.execute("DROP TABLE notes" if place != "read-only" else "")
    db.close()
    assert folder_of(file).exists() == (place == "a store")


def test_it_follows_a_rename_and_goes_with_a_drop(db, connect, file):
    fill(db, range(1000))
    call(db, "wait_idle")
    db.execute('ALTER TABLE notes RENAME TO "Old notes"')
    assert [it.name for it in folder_of(file).parent.iterdir()] == ["old%20notes"]
    assert call(db, "info", "old NOTES")["pending"] == 0
    for undone in ('ALTER TABLE "Old notes" RENAME TO other', f'DROP TABLE "Old notes"; {NOTES}'):
        db.execute(f"BEGIN; {undone}; ROLLBACK")
        assert_hits_are_the_rows(db, '"Old notes"')
    db.execute('ALTER TABLE "Old notes" RENAME TO other; DROP TABLE other')
    db.close()
    assert list(file.parent.iterdir()) == [file]
    assert rows(connect(), "SELECT * FROM sqlite_schema") == []


def test_no_name_leads_out_of_the_folder(connect, tmp_path):
    (tmp_path / "inner").mkdir()
    db, names = (
        connect(),
        ["../../escaped", str(tmp_path / "absolute"), "..", 'q"; DROP TABLE x; --', "é" * 200],
    )
    db.execute("ATTACH ? AS 'the other'", [str(tmp_path / "inner/a.db")])
    for name in names:
        table = '"the other"."{}"'.format(name.replace('"', '""'))
        db.execute(NOTES.replace("notes", table))
        fill(db, range(5), table=table)
        assert Path(call(db, "wait_idle", name)["folder"]).parent == tmp_path / "inner/a.db.kithdb"
    assert (
        len(list(tmp_path.glob("inner/a.db.kithdb/*/MANIFEST")))
        == len(list(tmp_path.rglob("MANIFEST")))
        == len(names)
    )


def test_it_is_as_private_as_the_database(db, file):
    file.chmod(0o600)
    fill(db, range(5))
    assert stat.S_IMODE(folder_of(file).parent.stat().st_mode) == 0o700


@pytest.mark.parametrize("function", ["compact", "rebuild", "wait_idle", "fsck", "recall", "info"])
def test_a_schema_cannot_call_what_touches_files(db, function):
    db.execute(f"""CREATE VIEW seen AS SELECT kithdb_{function}('notes'); CREATE TABLE plain(x);
                   CREATE TRIGGER sly AFTER INSERT ON plain
                   BEGIN SELECT kithdb_{function}('notes'); END""")
    for statement in ("SELECT * FROM seen", "INSERT INTO plain VALUES (1)"):
        with pytest.raises(apsw.SQLError, match="unsafe use"):
            db.execute(statement)
    with pytest.raises(apsw.SQLError, match="no kithdb table"):
        call(db, function, "plain")


def test_triggers_and_views_use_the_table_only_if_the_schema_is_trusted(db):
    db.execute("""CREATE TABLE docs(id INTEGER PRIMARY KEY, v BLOB);
        CREATE TRIGGER copy AFTER INSERT ON docs
        BEGIN INSERT INTO notes(rowid, embedding) VALUES (new.id, new.v); END;
        CREATE VIEW near AS
        SELECT rowid FROM notes WHERE embedding MATCH '[1,0,0,0,0,0,0,0]' AND k = 1""")
    db.execute("INSERT INTO docs VALUES (7, ?)", [vector(1)])
    assert (db.last_insert_rowid(), column(db, "SELECT * FROM near")) == (7, [7])
    db.pragma("trusted_schema", False)
    with pytest.raises(apsw.SQLError, match="unsafe use"):
        db.execute("SELECT * FROM near")


def test_long_work_can_be_interrupted(db):
    fill(db, range(30_000))
    call(db, "wait_idle")
    # The extension runs this statement to look for an interrupt, while another thread builds.
    db.trace_v2(
        apsw.SQLITE_TRACE_STMT, lambda it: it["sql"].endswith("SELECT 1") and db.interrupt()
    )
    with pytest.raises(apsw.InterruptError):
        call(db, "rebuild")
    assert_hits_are_the_rows(db)
