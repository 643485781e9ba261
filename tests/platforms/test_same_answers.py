"""The command of another system, which scripts/test-platforms has built, beside this one's."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

GOLDEN = sorted((Path(__file__).parents[1] / "golden").glob("v*/*.zip"))
NATIVE = [os.environ["KITHDB_NATIVE"]]
EMULATED = [os.environ["KITHDB_RUNNER"], os.environ["KITHDB_EMULATED"]]
SEARCHES = ["--exact", "--effort=20", "--recall=0.9", "--recall=0.99", "--effort=20 --no-rescore"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(program, line):
    done = subprocess.run([*program, *line.split(), "--json"], capture_output=True, check=False)
    assert done.returncode == 0, done
    return [json.loads(text) for text in done.stdout.splitlines()]


def assert_same_answers(indexes, searches):
    assert run(EMULATED, "fsck store")[0]["status"] == "clean"
    for search in (f"--index={index} {it}" for index in indexes for it in searches):
        line = f"search store --queries=queries.npy {search}"
        assert run(EMULATED, line) == run(NATIVE, line), search


@pytest.mark.parametrize("archive", GOLDEN, ids=lambda it: it.stem)
def test_a_golden_store_opens_whole_and_answers_alike(archive):
    shutil.unpack_archive(archive)
    golden = json.loads(Path("expected.json").read_text())
    np.save("queries.npy", np.array(golden["queries"], np.float32))
    run(EMULATED, "export store out.jsonl")
    lines = Path("out.jsonl").read_text().splitlines()
    assert [list(json.loads(line).values()) for line in lines] == golden["records"]
    assert_same_answers(["default"], SEARCHES)
    others = [name for name, spec in golden["indexes"].items() if not spec.startswith("text:")]
    assert_same_answers(others[1:], ["--effort=20"])


@pytest.mark.parametrize("writer", [NATIVE, EMULATED], ids=["native", "emulated"])
@pytest.mark.parametrize("flags", ["--metric=cosine", "--dtype=u8", "--dtype=bit"])
def test_a_large_store_of_either_answers_alike_on_both(writer, flags):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((5100, 30)) @ rng.standard_normal((30, 130))
    rows = rows > 0 if "bit" in flags else np.clip(np.round(128 + 8 * rows), 0, 255)
    np.save("rows.npy", rows[100:])
    np.save("queries.npy", rows[:100])
    run(writer, f"import store rows.npy {flags}")
    assert_same_answers(["default"], SEARCHES)


def test_every_kind_can_be_built():
    rows = np.random.default_rng(1).standard_normal((700, 40))
    np.save("rows.npy", rows[20:])
    np.save("queries.npy", rows[:20])
    run(EMULATED, "import store rows.npy")
    kinds = [kind["name"] for kind in run(NATIVE, "index kinds")[0]["kinds"]]
    for kind in kinds:
        run(EMULATED, f"index add store {kind} {kind}")
    assert_same_answers(kinds, ["--effort=20"])


def test_compaction_leaves_no_replaced_file():
    np.save("rows.npy", np.random.default_rng(1).standard_normal((300, 8)))
    for line in ["import store rows.npy"] * 3 + ["compact store"]:
        run(EMULATED, line)
    assert len(list(Path("store").glob("*.records"))) == 1
