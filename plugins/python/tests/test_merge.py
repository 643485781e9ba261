"""Joining stores, and the memory budget."""

import pytest

import kithdb


def test_stores_are_joined_and_a_clash_needs_a_choice(tmp_path, points):
    for name, keys in [("a", range(5)), ("b", range(4, 9))]:
        with kithdb.create(tmp_path / name, 3) as store:
            store.load(keys, points(5), [{"from": name}] * 5)
    stores = [tmp_path / "a", tmp_path / "b"]
    with pytest.raises(kithdb.ArgumentError, match="key 4"):
        kithdb.merge(tmp_path / "all", stores)
    assert kithdb.merge(tmp_path / "all", stores, keep="first") == kithdb.Merged(9, 1, 2)
    with kithdb.open(tmp_path / "all") as store:
        assert store.get(4).metadata == {"from": "a"}
    with pytest.raises(kithdb.ArgumentTypeError):
        kithdb.merge(tmp_path / "all", str(stores[0]))
    with pytest.raises(kithdb.ArgumentError, match="keep"):
        kithdb.merge(tmp_path / "all", stores, keep="newest")


def test_a_budget_has_a_floor(path):
    with pytest.raises(kithdb.ArgumentError, match="at least 64 MB"):
        kithdb.create(path, 3, memory=1000)
    kithdb.create(path, 3, memory=64_000_000).close()
