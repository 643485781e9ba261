"""What earlier releases stored opens whole. If this fails, mend the code and never the archives."""

import json
import shutil
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import kithdb
import spec_reader

GOLDEN = Path(__file__).parents[1] / "golden"
ARCHIVES = sorted(str(it.relative_to(GOLDEN)) for it in GOLDEN.glob("v*/*.zip"))
FILTERS = {
    "n >= 100 AND half < 60.5": lambda it: 100 <= it["n"] < 201,
    "odd = true AND tags CONTAINS 't3'": lambda it: it["n"] % 10 == 3,
    """"in"."é" = 'ü'""": lambda it: True,
    "text LIKE '1%lorem %' AND parts.id = 3": lambda it: (
        it.get("text", "").startswith("1") and "lorem" in it["text"] and it["n"] % 7 == 3
    ),
}


def expectations(folder):
    golden = SimpleNamespace(**json.loads((folder / "expected.json").read_text()))
    golden.path = folder / "store"
    return golden


@pytest.fixture(params=ARCHIVES)
def golden(request, tmp_path):
    shutil.unpack_archive(GOLDEN / request.param, tmp_path)
    return expectations(tmp_path)


def true_distances(golden):
    rows, queries = np.array([vector for _, vector, _ in golden.records]), np.array(golden.queries)
    match golden.settings.get("metric", "l2"):
        case "l2":
            return np.array([np.linalg.norm(rows - query, axis=1) for query in queries])
        case "hamming":
            return np.array([(rows != query).sum(1) for query in queries])
        case "dot":
            return -queries @ rows.T
    lengths = np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(rows, axis=1))
    return 1 - queries @ rows.T / lengths


def assert_whole(store, golden):
    def elements(vector):
        return (np.unpackbits(vector)[: store.dim] if store.dtype == "bit" else vector).tolist()

    assert [[it.key, elements(it.vector), it.metadata] for it in store.records()] == golden.records
    assert store.info().indexes == golden.indexes
    assert store.info().calibration_queries == golden.calibration
    assert store.properties == getattr(golden, "properties", {})
    for text, holds in FILTERS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kithdb.FilterWarning)
            found = list(store.keys(text))
        assert found == [key for key, _, it in golden.records if it and holds(it)]
    for query, then in getattr(golden, "scores", {}).items():
        assert [[hit.key, hit.score] for hit in store.search_text(query, 30)] == then
    nearest = np.sort(true_distances(golden))[:, : golden.k]
    hits = store.search(golden.queries, golden.k, exact=True)
    np.testing.assert_allclose(hits.distances, nearest, atol=1e-9)


def test_it_opens_as_it_is_with_indexes_that_answer_as_well_as_they_did(golden):
    assert kithdb.fsck(golden.path).ok
    rows = {key: row for row, (key, _, _) in enumerate(golden.records)}
    distances = true_distances(golden)
    radii = np.sort(distances)[:, golden.k - 1] + 1e-9

    def recall(hits):
        return np.mean(
            [distances[at, rows[key]] <= radii[at] for at, keys in enumerate(hits) for key in keys]
        )

    with kithdb.open(golden.path, read_only=True) as store:
        assert_whole(store, golden)
        for index, effort, then in golden.hits:
            now = store.search(golden.queries, golden.k, index=index, effort=effort)
            # A later release may search differently, but not as if the index were noise.
            assert recall(now.keys.tolist()) >= recall(then) - 0.05, index


@pytest.mark.parametrize("golden", [it for it in ARCHIVES if it[:3] == "v1/"], indirect=True)
def test_its_segments_keep_the_recall_promise_and_get_stopping_rules_by_compaction(golden):
    with kithdb.open(golden.path, background=False) as store:
        assert all(segment.lacks_stopping_rules for segment in store.info().segments)
        assert store.measure_recall(golden.queries, golden.k).high >= 0.95
        stops = {step.stop for query in golden.queries for step in store.explain(query).steps}
        assert "confident" not in stops
        store.compact()
        assert not any(segment.lacks_stopping_rules for segment in store.info().segments)


def test_a_writer_recovers_it_and_can_go_on(golden):
    with kithdb.open(golden.path) as store:
        assert_whole(store, golden)
        store.put(*golden.records[0])
        store.wait_idle()
        assert_whole(store, golden)
    assert kithdb.fsck(golden.path).ok


def test_the_specification_still_describes_it(golden):
    expected = {key: (tuple(vector), metadata) for key, vector, metadata in golden.records}
    assert spec_reader.read(golden.path) == expected
    manifest = spec_reader.Manifest((golden.path / "MANIFEST").read_bytes())
    assert manifest.properties == getattr(golden, "properties", {})


def test_the_current_format_has_golden_stores_of_everything(tmp_path):
    with kithdb.create(tmp_path / "new", 1) as store:
        folder = GOLDEN / f"v{store.info().format_version}"
    kinds, features = {}, set()
    for archive in folder.glob("*.zip"):
        shutil.unpack_archive(archive, tmp_path / archive.stem)
        with kithdb.open(tmp_path / archive.stem / "store", read_only=True) as store:
            info = store.info()
        kinds.setdefault(info.metric, set()).update(info.indexes.values())
        features |= {info.keys, info.dtype}
        features |= {"log"} if info.tail_records else set()
        features |= {"deletions" for segment in info.segments if segment.deleted}
    for metric in ("l2", "cosine", "dot"):
        assert kinds[metric] >= set(kithdb.index_kinds())
    assert features == {"int", "str", "f32", "f16", "log", "deletions"}
