"""The two `kithdb` commands that scripts/test-compatibility has built."""

import json
import os
import subprocess
from pathlib import Path

import pytest


class Command:
    """Runs lines of words that have no space in them."""

    def __init__(self, variable):
        assert variable in os.environ, "run scripts/test-compatibility"
        self.program = os.environ[variable]

    def run(self, line):
        words = [self.program, *line.split()]
        return subprocess.run(words, capture_output=True, text=True, check=False)

    def __call__(self, line):
        """The objects that a line prints, which must succeed."""
        done = self.run(f"{line} --json")
        assert done.returncode == 0, f"{line}: {done.stdout}{done.stderr}"
        return [json.loads(text) for text in done.stdout.splitlines()]

    def records(self, store):
        self(f"export {store} exported.jsonl")
        return [json.loads(text) for text in Path("exported.jsonl").read_text().splitlines()]

    def commit_and_die(self, store):
        """Leaves puts in a log that was never closed, and returns how many were acknowledged."""
        batches, batch_rows = 5, 16
        words = [self.program, "demo-writer", store]
        with subprocess.Popen(words, stdout=subprocess.PIPE) as writer:
            lines = [writer.stdout.readline() for _ in range(batches)]
            writer.kill()
        assert all(lines)
        return batches * batch_rows


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def released():
    return Command("KITHDB_RELEASED")


@pytest.fixture
def current():
    return Command("KITHDB_CURRENT")
