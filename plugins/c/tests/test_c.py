"""C programs against the installed library, found through pkg-config and run under valgrind."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import kithdb

HERE = Path(__file__).parents[1]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
# Rust's threads keep a little until the process ends, which valgrind calls "possibly lost".
VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"]
LEAKS = ["--show-leak-kinds=definite,indirect", "--errors-for-leak-kinds=definite,indirect"]


def output(*line, **settings):
    done = subprocess.run(line, capture_output=True, text=True, timeout=300, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("prefix")
    [library] = (HERE / "lib").glob("libkithdb_c.*")
    output(HERE.parents[1] / "scripts/install-c", prefix, library)
    return prefix


@pytest.fixture
def run(prefix, tmp_path):
    def run(source):
        environment = {**os.environ, "PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig")}
        flags = output("pkg-config", "--cflags", "--libs", "kithdb", env=environment).split()
        flags.append(f"-Wl,-rpath,{prefix}/lib")
        output("cc", "-std=c99", "-g", *STRICT, HERE / source, *flags, "-o", tmp_path / "program")
        checker = [*VALGRIND, *LEAKS] if os.uname().sysname == "Linux" else []
        return output(*checker, tmp_path / "program", cwd=tmp_path)

    return run


def test_the_example(run, tmp_path):
    lines = ['20 at 13: {"year":2020}', '22 at 15: {"year":2022}', "The store is sound."]
    assert run("examples/notes.c").splitlines() == lines
    with kithdb.open(tmp_path / "notes.kith") as store:
        assert len(store) == 499


def test_every_other_call(run):
    assert run("tests/calls.c") == f"{kithdb.__version__}\n"
    header = (HERE / "include/kithdb.h").read_text()
    programs = (HERE / "examples/notes.c").read_text() + (HERE / "tests/calls.c").read_text()
    assert [it for it in re.findall(r"kithdb_\w+\(", header) if it not in programs] == []


def test_the_header_is_also_c_plus_plus(prefix):
    compiler = shutil.which("c++")
    assert output(compiler, "-fsyntax-only", *STRICT, "-xc++", prefix / "include/kithdb.h") == ""
