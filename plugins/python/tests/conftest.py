import numpy as np
import pytest

import kithdb


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.kith"


@pytest.fixture
def store(path):
    """An empty store of three dimensions, with integer keys."""
    with kithdb.create(path, dim=3) as store:
        yield store


@pytest.fixture
def points():
    """Makes seeded random vectors, others at each call."""
    rng = np.random.default_rng(7)
    return lambda rows, dim=3: rng.standard_normal((rows, dim), np.float32)
