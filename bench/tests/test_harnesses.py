"""The module for ann-benchmarks and VIBE, placed and called as they would."""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def algorithm(tmp_path, monkeypatch):
    algorithms = tmp_path / "harness" / "algorithms"
    for name in ("base", "kithdb"):
        (algorithms / name).mkdir(parents=True)
    (algorithms / "base" / "module.py").write_text("class BaseANN: ...")
    shutil.copy(Path(__file__).parents[1] / "harnesses" / "module.py", algorithms / "kithdb")
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module("harness.algorithms.kithdb.module").Kithdb


@pytest.mark.parametrize("metric", ["euclidean", "angular", "normalized", "ip"])
def test_each_vector_finds_its_own_row(algorithm, metric):
    vectors = np.random.default_rng(1).standard_normal((500, 16), np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors[0] = 0
    kithdb = algorithm(metric, 32)
    kithdb.fit(vectors)
    kithdb.set_query_arguments(40)
    kithdb.batch_query(vectors[1:9], 100)
    assert kithdb.get_batch_results()[:, 0].tolist() == list(range(1, 9))
    assert kithdb.query(vectors[77], 3)[0] == 77
    assert str(kithdb) == "kithdb(graph:degree=32, effort=40)"
    kithdb.done()
