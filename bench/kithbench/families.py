"""Families of queries that are unlike the vectors which they are searched among."""

from collections.abc import Callable, Iterator
from functools import cache as remembered
from math import isqrt
from pathlib import Path

import numpy as np

from kithbench import e5, sources, texts
from kithbench.cache import Cache
from kithbench.dataset import Dataset, Vectors

HELD_OUT = "held-out rows"
QUESTIONS = "questions"
PASSAGES = "cranfield"
"""The set of Cranfield's sentences, embedded by e5-small-v2."""

Family = tuple[str, Vectors]


class Families:
    """Those that need a file are left out if it is not given."""

    def __init__(
        self, cache: Cache, natural_questions: Path | None, cranfield: Path | None
    ) -> None:
        self._cache, self._questions, self._cranfield = cache, natural_questions, cranfield
        self._encoder = remembered(e5.Encoder)

    def dataset(self, name: str) -> Dataset:
        if name != PASSAGES:
            return self._cache.dataset(name)
        if (folder := self._cranfield) is None:
            raise SystemExit(f"the set {PASSAGES} needs --cranfield FOLDER")
        sentences = texts.cranfield_sentences(folder)
        return self._cache.dataset(
            name, lambda: sources.hold_out(self._encoder().embed("passage", sentences))
        )

    def of(self, data: Dataset) -> Iterator[Family]:
        yield HELD_OUT, data.queries
        yield "means of three rows", _means(data)
        if data.name == "wordnet":
            yield "single words", self._cache.queries("wordnet-words", sources.wordnet_words)
            yield self._embedded(data, "German words", texts.german_words)
            yield self._embedded(data, "codes", texts.codes)
        if data.name in ("wordnet", PASSAGES):
            yield from self._asked(data)
            return
        count, dim = data.queries.shape
        yield "reversed", np.ascontiguousarray(data.queries[:, ::-1])
        if (side := isqrt(dim)) ** 2 == dim:
            yield "transposed", data.queries.reshape(count, side, side).mT.reshape(count, dim)
            yield "inverted", data.base.max() - data.queries

    def _asked(self, data: Dataset) -> Iterator[Family]:
        if file := self._questions:
            yield self._embedded(data, QUESTIONS, lambda: texts.questions(file))
            yield self._embedded(data, "names", lambda: texts.names(file))
        if folder := self._cranfield:
            yield self._embedded(
                data, "Cranfield questions", lambda: texts.cranfield_questions(folder)
            )

    def _embedded(self, data: Dataset, family: str, read: Callable[[], list[str]]) -> Family:
        def embed() -> Vectors:
            if data.name == PASSAGES:
                return self._encoder().embed("query", read())
            return sources.embed(read()).astype(np.float32)

        return family, self._cache.queries(f"{data.name}-{family.replace(' ', '-')}", embed)


def _means(data: Dataset) -> Vectors:
    """What a recommender sends. If the rows have unit length, so do these."""
    rows = data.base[np.random.default_rng(9).integers(len(data.base), size=(len(data.queries), 3))]
    means: Vectors = rows.mean(axis=1)
    if np.allclose(np.linalg.norm(rows, axis=2), 1, atol=1e-3):
        means /= np.linalg.norm(means, axis=1, keepdims=True)
    return means
