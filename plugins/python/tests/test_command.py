"""The `kithdb` command behaves in the wheel as it does on its own."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import kithdb


def test_it_imports_and_searches(command, tmp_path, path, points):
    file = tmp_path / os.fsdecode(b"not utf-8 \xff.npy")
    np.save(file, points(20))
    assert command("import", path, file).returncode == 0
    found = command("search", path, "--vector", "1,2,3", "-k", "3", "--json")
    with kithdb.open(path) as store:
        expected = store.search([1, 2, 3], 3).keys.tolist()
    assert [hit["key"] for hit in json.loads(found.stdout)["hits"]] == expected


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--version"], 0, f"kithdb {kithdb.__version__}"),
        (["info", "absent"], 1, "no store at"),
        (["search"], 2, "Usage: kithdb search"),
        (["fsck", "absent"], 8, "no store at"),
    ],
)
def test_the_exit_code_is_the_commands(command, arguments, code, words):
    done = command(*arguments)
    assert done.returncode == code
    assert words in (done.stderr if code else done.stdout)


def test_the_demo_starts_and_kills_its_writer(command, tmp_path, points):
    np.save(tmp_path / "few.npy", points(1000, 8))
    outcome = json.loads(command("demo", "few.npy", "--json").stdout)
    assert outcome["ok"]
    assert outcome["crash"]["found"] == outcome["crash"]["acknowledged"] > 0


def start(*arguments):
    """A background job of a shell would hand down an ignored SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        line = [sys.executable, "-m", "kithdb", *arguments]
        return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_abandons_an_import(tmp_path, path, points):
    np.save(tmp_path / "many.npy", points(100_000, 64))
    with start("import", path, tmp_path / "many.npy", "--threads=1") as process:
        while not (path / "MANIFEST").exists():
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.005)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, path.exists()) == (1, False)
    assert "interrupted" in errors
    assert "Traceback" not in errors


def test_ctrl_c_ends_a_command_that_waits_for_input(store, tmp_path, path):
    os.mkfifo(pipe := tmp_path / "queries.fvecs")
    # Opening the pipe returns once the command has opened it too.
    with start("search", path, "--queries", pipe) as process, pipe.open("wb"):
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, errors) == (-signal.SIGINT, "")
