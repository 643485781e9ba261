"""Compaction, backup, fsck and repair."""

import pytest

import kithdb


def test_compaction_drops_deleted_rows_and_a_backup_has_the_rest(store, tmp_path, points):
    store.load(range(100), points(100))
    store.put(100, points(1))
    store.delete(range(10))
    store.compact()
    assert [(part.records, part.deleted) for part in store.info().segments] == [(91, 0)]
    assert store.backup(tmp_path / "copy").ok
    with kithdb.open(tmp_path / "copy") as copy:
        assert list(copy) == list(range(10, 101))
    with pytest.raises(kithdb.AlreadyExistsError):
        store.backup(tmp_path / "copy")


def test_a_repair_names_the_records_that_it_could_not_save(path, points):
    vectors = points(500, 32)
    with kithdb.create(path, dim=32) as store:
        store.load(range(500), vectors)
        assert kithdb.fsck(path).ok
        with pytest.raises(kithdb.LockedError):
            kithdb.fsck(path, repair=True)
    [file] = path.glob("*.records")
    content = bytearray(file.read_bytes())
    offset = content.index(vectors[250].tobytes())
    content[offset] ^= 1
    file.write_bytes(content)

    report = kithdb.fsck(path)
    [finding] = report.findings
    assert (report.ok, bool(report), report.repair) == (False, False, None)
    assert (finding.file, finding.impact) == (file.name, "data_loss")
    assert offset // 4096 in finding.pages

    repair = kithdb.fsck(path, repair=True).repair
    assert 250 in repair.lost_keys
    assert not repair.lossless
    assert repair.set_aside[0].exists()
    assert kithdb.fsck(path).ok
    with kithdb.open(path) as store:
        assert sorted([*store, *repair.lost_keys]) == list(range(500))


def test_fsck_of_nothing_is_an_error(path):
    with pytest.raises(kithdb.NotFoundError):
        kithdb.fsck(path)
