"""Texts that people search for and in: Natural Questions, Cranfield, words and codes."""

import json
import re
from pathlib import Path
from string import ascii_lowercase

import numpy as np

from kithbench.sources import QUERIES, debian_files

FEWEST_WORDS = 4
"""A shorter piece of an abstract is a stray formula or abbreviation, and no sentence."""


def questions(natural_questions: Path) -> list[str]:
    """The first questions of the file NQ-open.dev.jsonl."""
    lines = natural_questions.read_text().splitlines()[:QUERIES]
    return [json.loads(line)["question"] for line in lines]


def names(natural_questions: Path) -> list[str]:
    """The answers to as many others, most of which are names."""
    lines = natural_questions.read_text().splitlines()[QUERIES : 2 * QUERIES]
    return [json.loads(line)["answer"][0] for line in lines]


def cranfield_questions(folder: Path) -> list[str]:
    return _bodies(folder / "cran.qry")


def cranfield_abstracts(folder: Path) -> list[str]:
    return _bodies(folder / "cran.all.1400")


def cranfield_judgements(folder: Path) -> list[dict[int, int]]:
    """For each question, the rows of its relevant abstracts, each with a gain of 1."""
    gains: list[dict[int, int]] = [{} for _ in cranfield_questions(folder)]
    for line in (folder / "cranqrel").read_text().strip().splitlines():
        question, abstract, grade = map(int, line.split())
        if grade > 0:
            gains[question - 1][abstract - 1] = 1
    return gains


def cranfield_sentences(folder: Path) -> list[str]:
    """The distinct sentences of the 1,400 abstracts."""
    pieces = {piece for text in _bodies(folder / "cran.all.1400") for piece in text.split(" . ")}
    return sorted(piece for piece in pieces if len(piece.split()) >= FEWEST_WORDS)


def _bodies(file: Path) -> list[str]:
    entries = re.split(r"^\.I \d+", file.read_text(), flags=re.MULTILINE)[1:]
    return [" ".join(entry.rpartition(".W")[2].split()) for entry in entries]


def german_words() -> list[str]:
    with debian_files("wngerman") as root:
        words = next(root.rglob("ngerman")).read_text().split()
    return [words[at] for at in np.random.default_rng(5).choice(len(words), QUERIES // 2)]


def codes() -> list[str]:
    """Made-up part numbers, such as "ibm-704"."""
    rng = np.random.default_rng(6)
    return [
        f"{''.join(rng.choice(list(ascii_lowercase), rng.integers(1, 4)))}-{rng.integers(1, 1000)}"
        for _ in range(QUERIES // 2)
    ]
