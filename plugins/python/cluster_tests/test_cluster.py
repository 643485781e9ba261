"""A sharded collection answers as one store would, whatever dies meanwhile."""

import json
import os
import signal
import struct
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray

import kithdb
import kithdb.ray

ROWS, DIM = 9000, 16
# Whole numbers, so that many distances tie.
VECTORS = np.random.default_rng(1).integers(0, 4, (ROWS, DIM)).astype(np.float32)
QUERIES = np.random.default_rng(2).integers(0, 4, (200, DIM)).astype(np.float32)
GROUPS = [{"group": key % 7} for key in range(ROWS)]


def dataset(keys, vectors, **columns):
    table = pa.table({"key": keys, "vector": pa.array(list(vectors)), **columns})
    return ray.data.from_arrow([table.slice(first, 2000) for first in range(0, len(table), 2000)])


def everything():
    return dataset(range(ROWS), VECTORS, group=[it["group"] for it in GROUPS])


def assert_same(collection, store, **search):
    for queries in (QUERIES[:20], QUERIES[0]):
        ours, theirs = (
            it.search(queries, exact=True, metadata=True, **search) for it in (collection, store)
        )
        assert ours.keys.dtype == theirs.keys.dtype
        assert ours.keys.tolist() == theirs.keys.tolist()
        assert ours.distances.tolist() == theirs.distances.tolist()
        assert ours.metadata == theirs.metadata


def kill_holder(folder):
    """Kills the process that has a store under `folder` locked, and says whether there was one."""
    inodes = {lock.stat().st_ino for lock in folder.rglob("LOCK")}
    for line in Path("/proc/locks").read_text().splitlines():
        *_, pid, file, _, _ = line.split()
        if (
            "FLOCK" in line
            and int(file.split(":")[2]) in inodes
            and b"ray::" in Path(f"/proc/{pid}/cmdline").read_bytes()
        ):
            os.kill(int(pid), signal.SIGKILL)
            return True
    return False


@pytest.fixture
def whole(tmp_path):
    with kithdb.create(tmp_path / "whole.kith", DIM) as store:
        store.load(range(ROWS), VECTORS, GROUPS)
        yield store


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("collection")
    assert kithdb.ray.write(everything(), path, shards=3) == ROWS
    return path


def test_searches_give_one_store_s_answers_and_recall(written, whole):
    with kithdb.ray.serve(written, read_only=True) as collection:
        built = (kithdb.field("group") == 3) & ~kithdb.key.is_in(range(500))
        for search in [{}, {"k": 0}, {"filter": "$key < 4"}, {"filter": built, "k": 50}]:
            assert_same(collection, whole, **search)
        last = whole.search(QUERIES, exact=True).distances[:, -1:]
        assert (collection.search(QUERIES, recall=0.95).distances <= last).mean() >= 0.94
        with pytest.raises(kithdb.ArgumentError, match="dimensions"):
            collection.search([1, 2])
        with pytest.raises(kithdb.ReadOnlyError):
            collection.delete(1)

        queries = dataset(range(20), QUERIES[:20])
        joined = kithdb.ray.search_dataset(
            collection, queries, k=3, within=3, exact=True
        ).take_all()
        hits = whole.search(QUERIES[:20], 3, exact=True)
        expected = [
            dict(
                key=row,
                neighbour=hits.keys[row, rank],
                distance=hits.distances[row, rank],
                rank=rank,
            )
            for row, rank in zip(*np.nonzero(hits.distances <= 3), strict=True)
        ]
        assert sorted(joined, key=lambda it: (it["key"], it["rank"])) == expected
        assert 0 < len(expected) < 60
    with pytest.raises(kithdb.ClosedError):
        len(collection)


def test_a_recall_holds_across_shards_with_hubs(tmp_path):
    rng = np.random.default_rng(1)
    families = rng.standard_normal((6500, 128))[rng.integers(0, 6500, 13_000)]
    lengths = rng.lognormal(0, 0.2, (len(families), 1))
    vectors = (lengths * (families + rng.standard_normal(families.shape))).astype(np.float32)
    queries, stored = np.split(vectors, [1000])
    kithdb.ray.write(dataset(range(len(stored)), stored), tmp_path, shards=4)
    with kithdb.ray.serve(tmp_path, read_only=True) as collection:
        nearest = collection.search(queries, 1, exact=True).keys
        for wanted in (0.5, 0.6, 0.7):
            found = collection.search(queries, 1, recall=wanted).keys
            assert (found == nearest).mean() >= wanted - 0.01


def test_workers_die_during_the_build_and_during_searches(tmp_path, whole):
    path = tmp_path / "collection"
    with ThreadPoolExecutor(1) as pool:
        job, kills = pool.submit(kithdb.ray.write, everything(), path, shards=3), 0
        while not job.done() and kills < 2:
            kills += kill_holder(path)
            time.sleep(0.3 if kills else 0.01)
        assert (job.result(), kills > 0) == (ROWS, True)
        shards = list(path.glob("*/*.kith"))
        assert len(shards) == 3
        assert all(kithdb.fsck(shard).ok for shard in shards)

        with kithdb.ray.serve(path) as collection:
            # These are only in the shards' logs.
            for target in (collection, whole):
                target.put(range(ROWS - 10, ROWS + 10), QUERIES[:20], [{"new": True}] * 20)
                target.delete(range(100))
            for shard in shards:
                searches = pool.submit(lambda: [assert_same(collection, whole) for _ in range(5)])
                assert kill_holder(shard)
                searches.result()
            assert len(collection) == len(whole)
            found = collection.get_many([ROWS, 5, 200])
            assert [it and it.metadata for it in found] == [{"new": True}, None, GROUPS[200]]


def test_a_shard_that_cannot_be_reached_is_an_error(written, cluster, spare_node):
    pinned = dict(num_cpus=0, resources={"spare": 1})
    collection = kithdb.ray.serve(written, read_only=True, actor_options=pinned)
    collection._timeout = 2
    cluster.remove_node(spare_node)
    with pytest.raises(kithdb.ray.ShardError):
        collection.search(QUERIES)
    with pytest.raises(kithdb.ray.ShardError):
        collection.close()


def test_a_shard_waits_for_its_lock_and_a_deadly_call_is_given_up(tmp_path):
    folder = tmp_path / "c"
    kithdb.ray.write(dataset(range(50), VECTORS[:50]), folder, shards=1)
    with ThreadPoolExecutor() as pool:
        with kithdb.open(next(folder.rglob("LOCK")).parent):
            with pytest.raises(kithdb.LockedError, match=str(os.getpid())):
                kithdb.ray.serve(folder, timeout=1)
            serving = pool.submit(kithdb.ray.serve, folder)
            time.sleep(8)
        collection = serving.result()
    with collection:
        deadly = collection._actors[0].run.remote(lambda _: os._exit(1))
        with pytest.raises(kithdb.ray.ShardError, match="dies of this call"):
            collection._gather({0: deadly}, 120)
        assert len(collection) == 50


def test_text_keys_tensors_and_repeats(tmp_path):
    rows = [{"url": f"é{key % 40}", "embedding": VECTORS[key]} for key in range(50)]
    options = dict(key="url", vector="embedding", metric="dot")
    assert kithdb.ray.write(ray.data.from_items(rows), tmp_path / "c", 1, **options) == 40
    with (
        kithdb.ray.serve(tmp_path / "c") as collection,
        kithdb.create(tmp_path / "whole", DIM, "dot", keys="str") as store,
    ):
        store.put([row["url"] for row in rows], VECTORS[:50])
        assert_same(collection, store, k=100)
        with pytest.raises(kithdb.ArgumentTypeError, match="must be of type str"):
            collection.get(3)


def test_a_collection_laid_out_by_the_specification_is_served(tmp_path):
    """This pins where keys belong. Collections that users have stored depend on it."""
    layout = {"version": 1, "dim": 1, "keys": "int", "shards": ["a", "b"]}
    (tmp_path / "collection.json").write_text(json.dumps(layout))
    for position, name in enumerate(layout["shards"]):
        own = [key for key in range(40) if zlib.crc32(struct.pack("<Q", key)) % 2 == position]
        with kithdb.create(tmp_path / name, 1) as store:
            store.put(own, [[key] for key in own])
    with kithdb.ray.serve(tmp_path) as collection:
        assert [it.vector[0] for it in collection.get_many(range(40))] == list(range(40))
    (tmp_path / "collection.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(kithdb.UnsupportedVersionError):
        kithdb.ray.serve(tmp_path)


def test_the_manual_s_example(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "scale.md").read_text()
    example = manual.split("```python")[1].split("```")[0].replace("/shared", str(tmp_path))
    rows = np.random.default_rng(3).standard_normal((300, DIM), np.float32)
    rows[1] = rows[0] * 2
    notes = [{"id": key, "embedding": row, "lang": "en"} for key, row in enumerate(rows)]
    given = dict(dataset=ray.data.from_items(notes, override_num_blocks=2), queries=rows[5:7])
    exec(example, names := dict(given, keys=[300], vectors=-rows[:1]))
    assert names["hits"].keys[:, 0].tolist() == [5, 6]
    pairs = pq.read_table(tmp_path / "near-duplicates").to_pylist()
    others = {(it["id"], it["neighbour"]) for it in pairs if it["id"] != it["neighbour"]}
    assert others == {(0, 1), (1, 0)}


def test_a_failed_job_publishes_nothing(tmp_path, written):
    vectors = VECTORS[:3000].copy()
    vectors[2999, 0] = np.nan
    with pytest.raises(kithdb.ArgumentError, match="NaN"):
        kithdb.ray.write(dataset(range(3000), vectors), tmp_path, shards=2)
    with pytest.raises(kithdb.NotFoundError):
        kithdb.ray.serve(tmp_path)
    with pytest.raises(kithdb.ArgumentError, match="no column 'id'"):
        kithdb.ray.write(everything(), tmp_path, shards=2, key="id")
    with pytest.raises(kithdb.AlreadyExistsError):
        kithdb.ray.write(everything(), written, shards=2)


def test_late_columns_are_kept_and_metadata_can_be_changed(tmp_path):
    first = pa.table({"key": [1], "vector": [[1.0]]})
    later = pa.table({"key": [2, 3], "vector": [[2.0], [3.0]], "day": [date(2024, 1, 31), None]})
    kithdb.ray.write(ray.data.from_arrow([first, later]), tmp_path, 2)
    with kithdb.ray.serve(tmp_path) as collection:
        collection.update_metadata([1, 3], {"n": 1})
        assert collection.update_where("day IS NOT NULL", {"n": 2}) == 1
        assert collection.delete_where("$key = 3") == 1
        found = collection.search([0], metadata=["day", "n"]).metadata
        assert found == [{"n": 1}, {"day": "2024-01-31", "n": 2}]
        with pytest.raises(kithdb.ArgumentError, match="shards has no group_by"):
            collection.search([0], group_by="n")
        with pytest.raises(AttributeError, match="has no neighbours; join the shards"):
            collection.neighbours()


def test_words_score_as_in_one_store(tmp_path):
    texts = [f"w{key % 11} w{key % 97} " + "pad " * (key % 5) for key in range(900)]
    kithdb.ray.write(dataset(range(900), VECTORS[:900], body=texts), tmp_path / "sharded", shards=3)
    with (
        kithdb.ray.serve(tmp_path / "sharded") as shards,
        kithdb.create(tmp_path / "one", DIM) as one,
    ):
        one.put(range(900), VECTORS[:900], [{"body": text} for text in texts])
        for it in shards, shards, one:
            it.add_text_index("body")
        with pytest.raises(kithdb.ArgumentError, match="drop it first"):
            shards.add_text_index("body", "german")
        for query in ["w3 w50", '"w1 w1" w2* -w7', "absent"]:
            ours, theirs = (
                it.search_text(query, 30, metadata=True, snippet=9) for it in (shards, one)
            )
            assert list(ours) == list(theirs)
        with pytest.raises(AttributeError, match="no search_hybrid"):
            shards.search_hybrid(QUERIES[0], "w3")
        shards.drop_text_index("body")
        with pytest.raises(kithdb.ArgumentError, match="add_text_index"):
            shards.search_text("w3")


def test_packed_bits_are_written_put_and_searched(cluster, tmp_path):
    packed = np.packbits(VECTORS[:600] > 1, axis=1)
    settings = dict(metric="hamming", dtype="bit")
    kithdb.ray.write(dataset(range(500), packed[:500]), tmp_path / "bits", 2, **settings)
    with kithdb.ray.serve(tmp_path / "bits") as collection:
        collection.put(range(500, 600), packed[500:])
        nearest = np.sort(np.unpackbits(packed[590:, None] ^ packed, axis=2).sum(2))[:, :10]
        assert collection.search(packed[590:], exact=True).distances.tolist() == nearest.tolist()
        assert collection.dim == DIM
