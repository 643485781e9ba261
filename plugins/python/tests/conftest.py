import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kithdb

# No test reports anything to anyone, whatever the developer's own settings say.
os.environ.update(
    LANGSMITH_TRACING_V2="false", HF_HUB_DISABLE_TELEMETRY="1", ORT_DISABLE_TELEMETRY="1"
)
for name in ("LANGCHAIN_TRACING", "LANGCHAIN_HANDLER"):
    os.environ.pop(name, None)
# Child processes import the package that is being tested.
os.environ["PYTHONPATH"] = str(Path(kithdb.__file__).parents[1])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.kith"


@pytest.fixture
def store(path):
    """An empty store of three dimensions, with integer keys."""
    with kithdb.create(path, dim=3) as store:
        yield store


@pytest.fixture
def command(tmp_path):
    """Runs `python -m kithdb`."""

    def run(*arguments):
        line = [sys.executable, "-m", "kithdb", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    return run


@pytest.fixture
def points():
    """Makes seeded random vectors, others at each call."""
    rng = np.random.default_rng(7)
    return lambda rows, dim=3: rng.standard_normal((rows, dim), np.float32)
