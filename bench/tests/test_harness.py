"""The harness on a tiny set, with no peer installed."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from kithbench import dataset, report, targets
from kithbench.__main__ import main
from kithbench.cache import Cache
from kithbench.curve import bracket
from kithbench.dataset import Dataset, K
from kithbench.measure import Comparison, measure
from kithbench.race import BATCH, Heat
from kithbench.rounds import alternate, median_ratio
from kithbench.sources import HEADLINE


@pytest.fixture
def tiny(tmp_path):
    """Small whole numbers, so that many distances tie."""
    points = np.random.default_rng(5).integers(0, 4, (1520, 8))
    dataset.save(tmp_path / "data", "tiny", (points[20:], points[:20]))
    return Dataset(tmp_path / "data", "tiny")


def scan(base, queries, k=K):
    """The nearest rows, with ties broken the other way than kithdb's, and their distances."""
    distances = np.linalg.norm(queries[:, None].astype(np.float64) - base[::-1], axis=2)
    rows = len(base) - 1 - np.argsort(distances, kind="stable")[:, :k]
    return rows, np.sort(distances)[:, :k]


def test_a_run_without_peers(tiny, tmp_path, capsys):
    figures = tmp_path / "figures.json"
    main([tiny.name, "--peers=none", "--rounds=2", f"--cache={tmp_path}", f"--json={figures}"])
    document = json.loads(figures.read_text())
    result, _ = document["sets"]
    assert [len(heat["qps"]["kithdb"]) for heat in result["heats"]] == [2] * 6
    assert result["store"]["changed_by_open"] == []
    judged = [verdict["met"] for verdict in document["targets"] if verdict["met"] is not None]
    assert judged == [True, True]
    assert "## tiny, 1,500 x 8" in capsys.readouterr().out


class Scanner:
    module = "numpy"
    builds = 0

    def build(self, base, metric):
        self.builds += 1
        return base

    def save(self, index, path):
        with path.open("wb") as file:
            np.save(file, index)

    def load(self, path, dim, metric):
        return np.load(path)

    def asking(self, index, k, effort, threads):
        return lambda queries: scan(index, queries, k)[0]


class Blind(Scanner):
    def asking(self, index, k, effort, threads):
        return lambda queries: np.full((len(queries), k), -1)


def test_peers_are_built_once_and_compared_where_they_reach(tiny, tmp_path):
    peers = {"hnswlib": Scanner(), "blind": Blind()}
    result = measure(Cache(tmp_path), tiny, peers, build_rounds=2, rounds=1)
    measure(Cache(tmp_path), tiny, {"blind": peers["blind"]}, build_rounds=0, rounds=1)
    assert [peer.builds for peer in peers.values()] == [2, 1]
    assert [heat.best_peer for heat in result.heats] == ["hnswlib"] * 6
    assert "Peers: hnswlib, blind." in report.describe(result)
    assert [verdict.met is not None for verdict in targets.verdicts(result)] == [True] * 4


@pytest.mark.parametrize(
    ("ratios", "met"),
    [([1.7] * 5, True), ([1.5] * 5, False), ([9, 9, 9, 9, 1.0], False), ([9] * 4, None)],
)
def test_a_search_target_needs_the_mean_and_every_set(ratios, met):
    unmeasured = Comparison({}, {})
    results = [
        SimpleNamespace(
            name=name,
            heats=[Heat(BATCH, 0.95, {"kithdb": [ratio], "peer": [1]}, "kithdb", "peer")],
            exact_batch_qps=unmeasured,
            exact_single_qps=unmeasured,
        )
        for name, ratio in zip(HEADLINE, ratios, strict=False)
    ]
    measured, _, *exact = targets.search_verdicts(results)
    assert [verdict.met for verdict in (measured, *exact)] == [met, None, None]


def test_a_set_named_for_it_is_judged_by_inner_product(tmp_path):
    base = np.arange(1, 201)[:, None]
    dataset.save(tmp_path, "line-dot", (base, base[:1]))
    line = Dataset(tmp_path, "line-dot")
    assert [line.recall(np.arange(first, first + K)[None]) for first in (0, 190)] == [0, 1]


def test_ties_are_fair_but_repeats_and_wrong_distances_are_not(tiny):
    rows, distances = scan(tiny.base, tiny.queries)
    assert tiny.is_exact(rows, distances)
    assert not tiny.is_exact(rows, distances * 1.000001)
    assert not tiny.is_exact(rows[:, ::-1], distances)
    rows[:, 1] = rows[:, 0]
    assert tiny.recall(rows) == 0.9


def test_a_level_is_bracketed_by_its_neighbours():
    curve = {10: 0.90, 20: 0.94, 40: 0.98}
    assert bracket(curve, 0.95) == pytest.approx({20: 0.75, 40: 0.25})
    assert bracket(curve, 0.85) == {10: 1}
    assert bracket(curve, 0.99) == {}


def test_rounds_alternate_and_ratios_stay_within_a_round():
    clock = iter(range(6)).__next__
    assert alternate({"a": clock, "b": clock}, 3) == {"a": [0, 3, 4], "b": [1, 2, 5]}
    assert median_ratio([2, 30, 4], [1, 10, 8]) == 2


@pytest.mark.parametrize("argument", ["absent", "--peers=absent", "--json=absent/figures.json"])
def test_wrong_usage_is_refused_before_any_work(tmp_path, capsys, argument):
    with pytest.raises(SystemExit, match="2"):
        main([argument, f"--cache={tmp_path}"])
    assert "absent" in capsys.readouterr().err
