"""Runs the `kithdb` that `cargo build` made, on files that other libraries wrote."""

import json
import os
import subprocess
from itertools import count
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[3]
KITHDB = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug" / "kithdb"


class Command:
    def __init__(self):
        self._stores = (f"store-{number}" for number in count())

    def run(self, *words, stdin=b""):
        return subprocess.run([KITHDB, *words], input=stdin, capture_output=True, check=False)

    def ok(self, *words, stdin=b""):
        done = self.run(*words, stdin=stdin)
        assert (done.returncode, done.stderr.decode()) == (0, "")

    def records(self, *words, stdin=b""):
        """The key, the vector and the metadata of each record that an import gives."""
        store = next(self._stores)
        self.ok("import", store, "--index=flat", *words, stdin=stdin)
        self.ok("export", store, "exported.jsonl")
        lines = Path("exported.jsonl").read_bytes().splitlines()
        return [tuple(json.loads(line).values()) for line in lines]

    def vectors(self, *words, stdin=b""):
        return [vector for _, vector, _ in self.records(*words, stdin=stdin)]

    def refusal(self, *words):
        done = self.run("import", "refused", *words)
        assert done.returncode == 1
        assert not Path("refused").exists()
        return done.stderr.decode()


@pytest.fixture
def command(tmp_path, monkeypatch):
    assert KITHDB.exists(), "run `cargo build` first"
    monkeypatch.chdir(tmp_path)
    return Command()


@pytest.fixture
def vectors():
    """Eighths, which every float type and every way of printing holds exactly."""
    return np.random.default_rng(5).integers(-80, 80, (6, 20)).astype(np.float32) / 8
