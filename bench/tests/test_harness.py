"""The harness on a tiny set, with no peer installed."""

import json

import numpy as np
import pytest

from kithbench import dataset, report, targets
from kithbench.__main__ import main
from kithbench.curve import bracket
from kithbench.dataset import Dataset, K
from kithbench.measure import measure
from kithbench.peers import Peer
from kithbench.rounds import alternate, median_ratio


@pytest.fixture
def tiny(tmp_path):
    """Small whole numbers, so that many distances tie."""
    points = np.random.default_rng(5).integers(0, 4, (1520, 8))
    dataset.save(tmp_path / "data", "tiny", (points[20:], points[:20]))
    return Dataset(tmp_path / "data", "tiny")


def scan(base, queries):
    """The nearest rows, with ties broken the other way than kithdb's, and their distances."""
    distances = np.linalg.norm(queries[:, None].astype(np.float64) - base[::-1], axis=2)
    rows = len(base) - 1 - np.argsort(distances, kind="stable")[:, :K]
    return rows, np.sort(distances)[:, :K]


def test_a_run_without_peers(tiny, tmp_path, capsys):
    figures = tmp_path / "figures.json"
    main([tiny.name, "--peers=none", "--rounds=2", f"--cache={tmp_path}", f"--json={figures}"])
    document = json.loads(figures.read_text())
    [result] = document["sets"]
    assert len(result["qps"]["0.95"]["rounds"]["kithdb"]) == 2
    assert result["store"]["changed_by_open"] == []
    assert [verdict["met"] for verdict in document["targets"]] == [True, True]
    assert "## tiny, 1,500 x 8" in capsys.readouterr().out


def test_peers_are_built_once_a_round_and_compared_where_they_reach(tiny, tmp_path):
    builds = []

    def scanner(base):
        builds.append(len(base))
        return lambda queries, effort: scan(base, queries)[0]

    peers = {
        "hnswlib": Peer("numpy", scanner),
        "blind": Peer("numpy", lambda _: lambda *_: np.full((20, K), -1)),
    }
    tiny.name = "sift"
    result = measure(tiny, peers, tmp_path / "store", build_rounds=2, search_rounds=1)
    assert builds == [1500, 1500]
    assert list(result.qps[0.95].ratios) == ["hnswlib"]
    assert "never" in report.describe(result)
    assert [verdict.met is not None for verdict in targets.verdicts(result)] == [True] * 6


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
