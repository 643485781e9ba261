"""Each suite from end to end on a tiny set, and the judgements that they share."""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import kithdb
from kithbench import cold, dataset, passages, promise, sources, texts
from kithbench.__main__ import main
from kithbench.cache import Cache
from kithbench.formats import WRITERS
from kithbench.peers import NAMESAKES
from kithbench.promise import Audit, Cell, Truth
from kithbench.suites import audit, durability, elements, filters, rocksdb, sharing, stalls
from kithbench.waste import least_effort


@pytest.fixture
def cache(tmp_path):
    """Has the set "tiny", whose vectors can pass for 3 x 3 images."""
    points = np.random.default_rng(5).random((640, 9))
    dataset.save(tmp_path / "data", "tiny", (points[60:], points[:60]))
    return Cache(tmp_path)


@pytest.fixture
def run(cache, tmp_path, monkeypatch):
    """Runs a command line, and returns its figures and its verdicts."""
    # Some suites start the command, which must find the package that is being tested.
    monkeypatch.setenv("PYTHONPATH", str(Path(kithdb.__file__).parents[1]))

    def run(line, rounds=("--rounds=1",)):
        main([*line.split(), f"--cache={tmp_path}", *rounds, f"--json={tmp_path}/out.json"])
        document = json.loads((tmp_path / "out.json").read_text())
        return [section["figures"] for section in document["sets"]], document["targets"]

    return run


def contracts(verdicts):
    return [verdict["met"] for verdict in verdicts if "contract" in verdict["target"]]


def test_audit(run, monkeypatch):
    monkeypatch.setattr(audit, "AUDITS", 1)
    monkeypatch.setattr(audit, "CANDIDATES", 100)
    (parts,), _ = run("audit --set=tiny", rounds=())
    assert [part["live"]["audited"] > 0 for part in parts] == [True] * 8


def test_awkward(run):
    (ratios, tail), verdicts = run("awkward --set=tiny --tail=tiny")
    assert (len(ratios), tail["rows"], contracts(verdicts)) == (2, 580, [True] * 2)


def test_sqlite(run):
    (searches, _, inserts), verdicts = run("sqlite --set=tiny --questions=tiny")
    assert (len(searches), len(inserts["indexed"])) == (4, 4)
    assert [it["met"] for it in verdicts if "recall" in it["target"]] == [True] * 2


@pytest.mark.parametrize("line", ["sqlite --set=tiny", "elements --bits wordnet-questions"])
def test_a_suite_that_lacks_the_real_questions_says_how_to_make_them(run, line):
    with pytest.raises(SystemExit, match="--natural-questions"):
        run(line)


def test_stalls(run, monkeypatch):
    monkeypatch.setattr(stalls, "QUIET_SECONDS", 0.01)
    (figures,), verdicts = run("stalls --set=tiny")
    assert (len(figures["quiet"]), len(verdicts)) == (1, 2)
    assert figures["compacting"][0]["commits"] >= 1


def test_durability(run, monkeypatch):
    monkeypatch.setattr(durability, "MOST_COMMITS", 16)
    (commits, _, compacted, _, _), verdicts = run(
        "durability --fsck=tiny --log=tiny --compact=tiny"
    )
    assert (len(commits), compacted["segments"], len(verdicts)) == (4, 1, 7)
    assert compacted["disk_ratio"] == pytest.approx(1, abs=0.1)


def test_contract(run):
    (metrics, wastes, _, (_, tail, many)), verdicts = run("contract tiny --forms=tiny")
    assert [len(audit["cells"]) for audit in metrics] == [20, 20, 20]
    assert (len(wastes), tail["tail_records"], many["segments"]) == (12, 290, 20)
    assert contracts(verdicts) == [True] * 6


def test_shift(run):
    [figures], verdicts = run("shift tiny")
    families = [outcome["family"] for outcome in figures["families"]]
    assert families[2:] == ["reversed", "transposed", "inverted"]
    assert contracts(verdicts) == [True] * 6


def test_filters(run):
    peers = "all" if find_spec("faiss") and find_spec("hnswlib") else "none"
    (_, far), verdicts = run(f"filters --set=tiny --no-clusters --peers={peers}")
    assert [audit["records"] for audit in far["contract"]] == [290, 58, 10, 10]
    assert all(("faiss-flat" in at["ratios"]) == (peers == "all") for at in far["qps"].values())
    assert contracts(verdicts) == [True] * 8


def test_metadata(run, monkeypatch):
    monkeypatch.setattr(sources, "glosses", lambda: [f"sentence {n}" for n in range(99)])
    (times, _), verdicts = run("metadata --set=tiny --texts=150")
    assert (list(times["$key != n"]), verdicts[0]["met"]) == (["cached", "new"], True)


def test_neighbours(run):
    (figures,), verdicts = run("neighbours tiny --peers=none")
    assert (list(figures["seconds"]["ratios"]), verdicts[0]["met"]) == (["batch search"], True)


def test_filters_of_whole_clusters(cache):
    data = cache.dataset("tiny")
    section = filters.whole_clusters(cache, data, centres=data.base[:10])
    assert [verdict.met for verdict in section.verdicts] == [True] * 4


def test_churn(run):
    (*changes, latency), verdicts = run("churn --set=tiny --seconds=0.05")
    assert [change["at_once"]["records"] for change in changes] == [580, 290, 58, 6]
    assert latency["busy"]["searches"] > 0
    assert contracts(verdicts) == [True] * 4


def test_overhead(run):
    (few, whole), verdicts = run("overhead --set=tiny")
    assert len(few["added_us"]) == len(whole["added_us"]) == 4
    assert [verdict["dataset"] for verdict in verdicts] == ["tiny, 100 rows", "tiny"]


def test_a_store_that_misses_neighbours_fails_the_contract(cache):
    data = cache.dataset("tiny")
    with cache.fresh(data.base) as store:
        truth = Truth(store, data.queries)
        store.delete_where(kithdb.key < 290)
        audit = Audit.of("halved", store, truth)
    assert audit.verdict().met is False
    assert promise.describe([audit]).count("FAILS") == len(audit.cells)


def test_the_bound_allows_for_the_sample():
    assert Cell.of(10, 0.99, np.ones(9)).bound == pytest.approx(0.99)
    assert Cell.of(10, 0.9, np.array([0.8, 1.0])).bound == pytest.approx(0.9 - 0.2)
    assert Cell.of(10, 0.9, np.ones(9), shifted=True).bound == pytest.approx(0.89)


@pytest.mark.parametrize("needed", [10, 11, 37, 5000])
def test_the_least_effort_is_found_closely(needed):
    assert needed <= least_effort(10, lambda effort: effort >= needed) <= needed * 1.05


def test_a_store_is_imported_once_and_those_of_other_builds_go(cache, tmp_path):
    (stale := tmp_path / "stores" / "another-build").mkdir(parents=True)
    data = cache.dataset("tiny")
    inode = cache.imported(data).stat().st_ino
    assert (cache.imported(data).stat().st_ino, stale.exists()) == (inode, False)


def test_files_measures_every_format_at_two_sizes(run):
    (reading, imports, exports), _ = run("files --rows=3 --dim=4")
    assert list(reading) == list(imports) == list(WRITERS)
    assert list(exports) == ["npy", "parquet", "jsonl", "csv"]
    for usual, large in [*imports.values(), *exports.values()]:
        assert 0 < usual["file_mib"] < large["file_mib"]


def test_ingest(run):
    [rates], [verdict] = run("ingest --set=tiny --peers=none")
    assert (list(rates["rounds"]), verdict["met"]) == (["kithdb"], None)


def test_study(run):
    [study], _ = run("study tiny --index=srs --index=rct", rounds=())
    assert {contender["index"] for contender in study["indexes"]} == {"flat", "srs", "rct"}
    assert study["data"]["rows"] == 580


def test_sweeps(run):
    [series], _ = run("sweeps --set=tiny --rows=120 --index=srs --settings=rows", rounds=())
    assert [study["data"]["rows"] for study in series["studies"]] == [30, 120, 480]


def test_elements(run, monkeypatch, tmp_path):
    def scan(base):
        def ask(queries):
            return np.bitwise_count(queries[:, None] ^ base).sum(2).argsort()[:, :10]

        return lambda k, effort, threads: ask

    monkeypatch.setitem(elements.PEERS, "usearch", scan)
    points = np.random.default_rng(5).integers(256, size=(640, 40))
    dataset.save(tmp_path / "data", "whole", (points[60:], points[:60]))
    figures, verdicts = run("elements --bits=whole --bytes=whole --peers=usearch")
    assert [list(it["speeds"]["ratios"]) for it in figures] == [["usearch"], ["kithdb, f32"]]
    assert all(verdict["met"] is not None for verdict in verdicts)


class Scan:
    """A peer that needs no library."""

    module = "numpy"

    def build(self, base, metric):
        return base

    def save(self, index, path):
        index.tofile(path)

    def load(self, path, dim, metric):
        return np.fromfile(path, np.float32).reshape(-1, dim)

    def asking(self, index, k, effort, threads):
        return lambda queries: ((queries[:, None] - index) ** 2).sum(axis=2).argsort()[:, :k]


def test_namesakes(run, monkeypatch):
    monkeypatch.setitem(NAMESAKES, "annoy", ("scan", Scan()))
    [speeds], [verdict] = run("namesakes tiny --kinds=annoy")
    assert verdict["found"] == f"{speeds['annoy']['ratios']['scan']:.2f}x"


def test_the_plug_in_s_searches_and_commits_have_their_own_targets():
    rates = {"plug-in": [6.0, 8.0, 1.0], "baseline": [10.0, 10.0, 10.0]}
    verdicts = rocksdb.judge("tiny", [("search", rates), ("commits", rates)]).verdicts
    assert [(it.found, it.met) for it in verdicts] == [("0.60x", False), ("0.60x", True)]


def test_scale(run, monkeypatch):
    monkeypatch.setattr(cold, "capped", lambda *_: None)  # A test leaves control groups alone.
    (costs, searches), verdicts = run("scale --set=tiny --times=3")
    assert (costs["compact"]["rows"], searches["contract"][0]["records"]) == (1740, 1740)
    assert contracts(verdicts) == [True, True]


def test_growth(run):
    [figures], _ = run("growth --set=tiny")
    small, _, large = figures["sizes"]
    assert large["rows"] == 10 * small["rows"]
    assert large["index_mib"] > small["index_mib"]


def test_sharing(run, monkeypatch):
    monkeypatch.setattr(sharing, "SECONDS", 0.05)
    (ones, _, searches), verdicts = run("sharing --set=tiny --peers=sqlite")
    assert all(ones[name][0] > 0 for name in ("exclusive", "shared, 4", "sqlite, 4"))
    assert (len(searches), len(verdicts)) == (4, 7)


def test_text(run, monkeypatch, tmp_path):
    corpus = [f"shock wave w{row % 7} and heat number {row}" for row in range(60)]

    def embed(texts):
        return np.random.default_rng(len(texts)).random((len(texts), 4), np.float32)

    monkeypatch.setattr(passages, "read", lambda: corpus)
    monkeypatch.setattr(passages, "embed", embed)
    monkeypatch.setattr(sources, "embed", embed)
    monkeypatch.setattr(texts, "QUERIES", 1)
    (tmp_path / "nq").write_text('{"question": "Heat?", "answer": ["w3"]}\n' * 2)
    (tmp_path / "cran.all.1400").write_text(".I 1\n.W\nheat heat\n.I 2\n.W\nheat flow\n")
    (tmp_path / "cran.qry").write_text(".I 1\n.W\nheat\n")
    (tmp_path / "cranqrel").write_text("1 2 3\n1 1 -1\n")
    files = f"--cranfield={tmp_path} --natural-questions={tmp_path}/nq"
    (relevance, speed, growth), _ = run(f"text {files} --peers=none")
    assert relevance["kithdb, words"] == pytest.approx(1 / np.log2(3))
    assert {"questions", "phrases", "hybrid"} < set(speed)
    assert len(growth) == 3
