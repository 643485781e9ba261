"""The commands that the manual shows do run, and print what it says.

Its Rust examples are doc tests. python.md, scale.md and the tutorial are tested with the package.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kithdb

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ROWS = np.random.default_rng(5).standard_normal((600, 8), np.float32)


def examples(language):
    return [
        pytest.param(text, id=f"{page.name}-{number}")
        for page in PAGES
        for number, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
        if page.name != "tutorial.md" and re.search(r"^(\$ )?kithdb ", text, re.M)
    ]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    environment = {**os.environ, "HOME": str(tmp_path)}
    environment["PYTHONPATH"] = str(Path(kithdb.__file__).parents[1])

    def run(line):
        script = f'kithdb() {{ "{sys.executable}" -m kithdb "$@"; }}; {line}'
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return subprocess.run(["bash", "-c", script], env=environment, **pipes)

    return run


@pytest.mark.parametrize("example", examples("sh"))
def test_commands(shell, example):
    for name in ("embeddings.npy", "rows.npy", "questions.npy", "parts/0.npy", "parts/1.npy"):
        Path(name).parent.mkdir(exist_ok=True)
        np.save(name, ROWS)
    np.hstack([np.full((600, 1), 8, np.int32), ROWS.view(np.int32)]).tofile("sift.fvecs")
    for name in {"notes.kith", "monday.kith", "tuesday.kith"}:
        if f"import {name}" not in example:
            with kithdb.create(name, 8) as store:
                store.put(range(600), ROWS)
    for line in re.findall(r"^kithdb .*", example, re.M):
        done = shell(line)
        assert done.returncode == 0, (line, done.stdout)


@pytest.mark.parametrize("example", examples("console"))
def test_transcripts(shell, example):
    if "notes.parquet" in example:
        embeddings = list(np.random.default_rng(6).standard_normal((2000, 384), np.float32))
        columns = dict(id=range(2000), embedding=embeddings, title="A title", year=2020)
        pd.DataFrame(columns).to_parquet("notes.parquet")
    else:
        with kithdb.create("notes.kith", 2) as store:
            store.put([7, 12], [[0, 1], [0, 0]], [{"year": 2020}, None])
        np.save("a.npy", ROWS[:, :2])
        np.save("b.npy", [*ROWS[:4, :2], [0, np.nan]])

    def timeless(text):
        return re.sub(r"in [\d.]+ m?s", "in a while", text)

    for step in example.split("$ ")[1:]:
        line, expected = step.split("\n", 1)
        assert timeless(shell(line).stdout) == timeless(expected)


def test_the_python_of_the_readme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    [example] = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)
    exec(example, {})
    assert capsys.readouterr().out == example.rpartition("# ")[2]


def test_every_page_is_in_the_contents():
    listed = re.findall(r"\]\((.*)\)", (ROOT / "docs/SUMMARY.md").read_text())
    assert {*PAGES} <= {(ROOT / "docs" / it).resolve() for it in [*listed, "SUMMARY.md"]}


@pytest.mark.parametrize(
    "page",
    [*PAGES, *(ROOT / name for name in ("SPEC.md", "CONTRIBUTING.md", "CHANGELOG.md"))],
    ids=lambda it: it.name,
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings]
