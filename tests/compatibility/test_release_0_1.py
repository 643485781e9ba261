"""Release 0.1 and this checkout share every store that uses nothing new, and 0.1 harms no other."""

import json
import random
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import pytest

import kithdb as package

DIM = 8
# The only name that `demo-writer` takes, and no other command commits puts to the log.
STORE = "demo.kith"


@dataclass(frozen=True)
class Schema:
    metric: str
    keys: str
    dtype: str

    def key(self, number):
        return number if self.keys == "int" else f"é-{number:05}"

    def file(self, name, numbers):
        """Writes a file to import, and returns its records by key. `f16` holds them exactly."""
        rng = random.Random(name)
        records = [
            {
                "key": self.key(number),
                "vector": [rng.randrange(1, 160) / 8 - 10.0625 for _ in range(DIM)],
                "metadata": {"from": name, "third": number % 3} if number % 5 else None,
            }
            for number in numbers
        ]
        Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))
        return {record["key"]: record for record in records}

    def flags(self):
        return f"--metric {self.metric} --keys {self.keys} --dtype {self.dtype}"


SCHEMAS = [Schema("l2", "int", "f32"), Schema("cosine", "str", "f16"), Schema("dot", "int", "f16")]
every_schema = pytest.mark.parametrize("schema", SCHEMAS, ids=lambda schema: schema.metric)


def make(kithdb, schema):
    """Makes a store with everything that 0.1 can keep, and returns its records by key."""
    records = schema.file("first.jsonl", range(2000))
    kithdb(f"import {STORE} first.jsonl {schema.flags()}")
    kithdb(f"index add {STORE} small srs")
    kithdb(f"index add {STORE} layered hnsw")
    schema.file("queries.jsonl", range(60))
    kithdb(f"recall {STORE} --queries queries.jsonl --calibrate")
    # The rows that this replaces go to a file of deleted rows.
    records |= schema.file("second.jsonl", range(1900, 2400))
    kithdb(f"import {STORE} second.jsonl")
    delete(kithdb, records, [schema.key(number) for number in range(0, 2300, 97)])
    if schema.keys == "int":
        # The writer numbers on from the count of records, so no key may be beyond that.
        holes = sorted(set(range(2400)) - records.keys())
        records |= schema.file("holes.jsonl", holes)
        kithdb(f"import {STORE} holes.jsonl")
        acknowledged = kithdb.commit_and_die(STORE)
        logged = kithdb.records(STORE)[len(records) :]
        assert len(logged) >= acknowledged
        records |= {record["key"]: record for record in logged}

    [info] = kithdb(f"info {STORE}")
    assert len(info["segments"]) > 1
    assert any(segment["deleted"] for segment in info["segments"])
    assert info["tail_records"] > 0 or schema.keys == "str"
    return records


def delete(kithdb, records, keys):
    kithdb(f"delete {STORE} {' '.join(map(str, keys))}")
    for key in keys:
        del records[key]


def files(store=STORE):
    return {path.name: path.read_bytes() for path in Path(store).iterdir()}


def assert_whole(kithdb, records, store=STORE):
    """Reads `store` in every way, which must change no byte. Returns the exact answers."""
    before = files(store)
    assert kithdb.records(store) == [records[key] for key in sorted(records)]
    [info], [check] = kithdb(f"info {store}"), kithdb(f"fsck {store}")
    assert (info["records"], info["calibration_queries"]) == (len(records), 60)
    assert check["status"] == "clean"
    thirds = sum((record["metadata"] or {}).get("third") == 1 for record in records.values())
    assert kithdb(f"count {store} --filter third=1")[0]["records"] == thirds

    assert [index["name"] for index in info["indexes"]] == ["default", "small", "layered"]
    search = f"search {store} --queries queries.jsonl"
    exact = kithdb(f"{search} --exact")
    for index in info["indexes"]:
        answers = kithdb(f"{search} --index {index['name']} --effort 1000")
        pairs = zip(answers, exact, strict=True)
        found = sum(hit in truth["hits"] for answer, truth in pairs for hit in answer["hits"])
        assert found >= 0.95 * 10 * len(exact), index
    assert files(store) == before
    return exact


def pass_on(maker, other, schema):
    """`other` reads, copies and changes a store of `maker`, and both read it after each step."""
    records = make(maker, schema)

    def assert_both_read(store=STORE):
        assert assert_whole(other, records, store) == assert_whole(maker, records, store)

    assert_both_read()
    before = files()
    other(f"backup {STORE} copy")
    other(f"merge merged {STORE}")
    assert files() == before
    assert_both_read("copy")
    assert_both_read("merged")

    delete(other, records, [schema.key(number) for number in (1, 1950, 2399)])
    assert_both_read()
    records |= schema.file("third.jsonl", range(2300, 2600))
    other(f"import {STORE} third.jsonl")
    assert_both_read()
    other(f"compact {STORE}")
    assert_both_read()


@every_schema
def test_a_store_of_the_release_opens_whole_here(released, current, schema):
    pass_on(released, current, schema)


@every_schema
def test_the_release_reads_and_writes_a_store_that_uses_nothing_new(released, current, schema):
    pass_on(current, released, schema)


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot"])
def test_the_release_searches_and_checks_an_srs_index_that_has_grown(released, metric):
    rng = random.Random(1)
    rows = [[rng.gauss(0, 1) for _ in range(DIM)] for _ in range(3000)]
    with package.create(STORE, DIM, metric, index="srs", background=False) as store:
        store.load(range(2000), rows[:2000])
        store.delete(range(0, 2000, 3))
        store.put(range(2000, 3000), rows[2000:])
        store.wait_idle()
        assert len(store.info().segments) == 1
    assert released(f"fsck {STORE}")[0]["status"] == "clean"
    search = f"search {STORE} --like 2500"
    assert released(f"{search} --guarantee 1,0.9999") == released(f"{search} --exact")


def name_an_unknown_feature(_kithdb):
    """Rewrites the manifest as a later release would, for a feature that needs no file."""
    path = Path(STORE, "MANIFEST")
    copy = bytearray(path.read_bytes()[: path.stat().st_size // 2])
    struct.pack_into("<II", copy, 8, 2, 2)
    features = struct.pack("<II9s", 1, 9, b"holograms")
    copy = copy[:24] + features + copy[24 : -len(features)]
    struct.pack_into("<I", copy, len(copy) - 4, zlib.crc32(copy[:-4]))
    path.write_bytes(2 * copy)


def make_anew(kithdb, dtype):
    Path("whole.csv").write_text("1,0,0,1,0,1,1,1\n0,1,1,1,0,0,0,1\n")
    kithdb(f"destroy {STORE}")
    kithdb(f"import {STORE} whole.csv --dtype {dtype} --key-column none")


# For each feature, what makes the store use it, given this checkout's command.
FEATURES = {
    "text-indexes": lambda current: current(f"index add {STORE} words text:field=from"),
    "seeds": lambda current: current(f"index add {STORE} seeded srs:seed=3"),
    "bytes": lambda current: make_anew(current, "u8"),
    "bits": lambda current: make_anew(current, "bit"),
    "unknown": name_an_unknown_feature,
}

# Each command, with its exit status when it cannot open the store.
REFUSALS = {
    f"info {STORE}": 1,
    f"count {STORE}": 1,
    f"get {STORE} 1": 1,
    f"search {STORE} --like 1": 1,
    f"recall {STORE} --reset-calibration": 1,
    f"export {STORE} new.jsonl": 1,
    f"import {STORE} second.jsonl": 1,
    f"delete {STORE} 1": 1,
    f"index add {STORE} another flat": 1,
    f"index drop {STORE} small": 1,
    f"compact {STORE}": 1,
    f"fsck {STORE}": 8,
    f"fsck {STORE} --repair": 8,
    f"backup {STORE} new": 1,
    f"merge new {STORE}": 1,
    f"merge plain {STORE} --keep last": 1,
    f"merge {STORE} plain --keep last": 1,
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_release_refuses_a_store_that_names_a_feature(released, current, feature):
    make(current, SCHEMAS[0])
    released(f"import plain second.jsonl {SCHEMAS[0].flags()}")
    FEATURES[feature](current)
    before, plain = files(), released.records("plain")
    for line, status in REFUSALS.items():
        done = released.run(line)
        assert (done.returncode, "upgrade kithdb" in done.stderr) == (status, True), (line, done)
        assert files() == before, line
        assert not Path("new/MANIFEST").exists(), line
    assert released.records("plain") == plain


def test_0_1_reads_a_store_that_is_open_as_shared_and_is_refused_its_lock(released):
    with package.create(STORE, DIM, shared=True, tail_rows=20, background=False) as one:
        with package.open(STORE, shared=True) as other:
            for key in range(90):
                (one, other)[key % 2].put(key, [key] * DIM)
        assert "locked" in released.run(f"compact {STORE}").stderr
        assert len(released.records(STORE)) == 90
    released(f"fsck {STORE}")
    released(f"compact {STORE}")
    assert len(released.records(STORE)) == 90
