"""The manual's examples run in order, and each prints what its last comment says."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize("page", ["python.md", "sharing.md", "text.md"])
def test_the_examples(page, tmp_path, monkeypatch, capsys, points):
    monkeypatch.chdir(tmp_path)
    with h5py.File("glove-25-angular.hdf5", "w") as file:
        file.attrs["distance"] = "angular"
        train = points(200, 25)
        unit = train / np.linalg.norm(train, axis=1, keepdims=True)
        file.update(train=train, test=train[:5], neighbors=np.argsort(-unit[:5] @ unit.T)[:, :100])

    examples, names = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL), {}
    assert examples
    for example in examples:
        exec(example, names)
        assert capsys.readouterr().out == example.rpartition("# ")[2]
