"""The manual's examples run in order, and each prints what its last comment says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

DOCS = Path(__file__).parents[3] / "docs"


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert found
    return found


def printed(example):
    return example.rpartition("# ")[2] if "print(" in example else ""


def test_the_tutorial(tmp_path, command):
    """Like the example, it downloads its model at first."""
    steps = examples("tutorial.md", "python")
    line = [sys.executable, "-c", "".join(steps)]
    assert subprocess.check_output(line, cwd=tmp_path, text=True) == "".join(map(printed, steps))
    [shell] = examples("tutorial.md", "sh")
    done = [command(*shlex.split(line)[1:]) for line in shell.splitlines()]
    assert [it.returncode for it in done] == [0] * 4
    assert "home/boiler.txt#0" in done[1].stdout


@pytest.mark.parametrize("page", ["elements.md", "python.md", "sharing.md", "text.md"])
def test_the_examples(page, tmp_path, monkeypatch, capsys, points):
    monkeypatch.chdir(tmp_path)
    with h5py.File("glove-25-angular.hdf5", "w") as file:
        file.attrs["distance"] = "angular"
        train = points(200, 25)
        unit = train / np.linalg.norm(train, axis=1, keepdims=True)
        file.update(train=train, test=train[:5], neighbors=np.argsort(-unit[:5] @ unit.T)[:, :100])

    names = {}
    for example in examples(page, "python"):
        exec(example, names)
        assert capsys.readouterr().out == printed(example)
