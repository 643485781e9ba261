import os
from pathlib import Path

import pytest
import sql

import kithdb

# Child processes import the package that is being tested.
os.environ["PYTHONPATH"] = str(Path(kithdb.__file__).parents[1])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "app.db"


@pytest.fixture
def connect(file):
    """Makes connections that are closed after the test."""
    made = []

    def connect(path=file, **settings):
        made.append(sql.connect(path, **settings))
        return made[-1]

    yield connect
    for connection in made:
        connection.close()


@pytest.fixture
def db(connect):
    """Has the empty table `notes`."""
    db = connect()
    db.execute(sql.NOTES)
    return db
