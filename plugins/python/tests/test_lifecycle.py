"""Creating, opening, describing and closing."""

import pytest

import kithdb


def test_each_failure_to_open_has_its_own_class(store, path, tmp_path):
    with pytest.raises(kithdb.NotFoundError, match="no store at"):
        kithdb.open(tmp_path / "absent")
    with pytest.raises(kithdb.NotAStoreError):
        kithdb.open(tmp_path)
    with pytest.raises(kithdb.LockedError):
        kithdb.open(path)
    store.close()
    with pytest.raises(kithdb.AlreadyExistsError):
        kithdb.create(path, dim=3)
    manifest = path / "MANIFEST"
    manifest.write_bytes(manifest.read_bytes()[:40])
    with pytest.raises(kithdb.CorruptError, match="MANIFEST"):
        kithdb.open(path)


def test_a_reader_follows_the_writer_when_it_refreshes(store, path):
    with kithdb.open(path, read_only=True) as reader:
        store.put(1, [1, 2, 3])
        assert 1 not in reader
        reader.refresh()
        assert 1 in reader
        with pytest.raises(kithdb.ReadOnlyError):
            reader.delete(1)
        assert repr(reader) == f"<kithdb.Store '{path}': 1 x 3, l2, read-only>"


def test_info_follows_records_from_the_tail_into_a_segment(path, points):
    options = {"threads": 1, "background": False, "tail_rows": 500, "unsynced_commits": True}
    with kithdb.create(path, 3, "dot", "int", "f16", "flat", **options) as store:
        store.put(range(100), points(100))
        store.sync()
        assert (store.info().tail_records, store.info().segments) == (100, [])
        store.wait_idle()
        info = store.info()
    assert (info.dim, info.metric, info.keys, info.dtype) == (3, "dot", "int", "f16")
    assert list(info.indexes.values()) == ["flat"]
    assert (info.tail_records, [segment.records for segment in info.segments]) == (0, [100])


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        *((call, (1, [1, 2, 3])) for call in ("put", "load")),
        *((call, (1,)) for call in ("get", "delete", "__contains__")),
        *((call, ()) for call in ("__len__", "info", "sync", "refresh", "wait_idle")),
        *((call, ()) for call in ("count", "keys", "last_key", "compact", "measure_recall")),
        ("search", ([1, 2, 3],)),
    ],
)
def test_a_closed_store_raises(store, path, call, arguments):
    store.close()
    with pytest.raises(kithdb.ClosedError):
        getattr(store, call)(*arguments)
    assert repr(store) == f"<kithdb.Store '{path}': closed>"


def test_a_forgotten_store_gives_up_its_lock(path):
    kithdb.create(path, dim=3).put(1, [1, 2, 3])
    with kithdb.open(path) as store:
        assert 1 in store
