"""What a search by words or a hybrid search finds, and how it went."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from kithdb import _hits
from kithdb._scrutiny import Step
from kithdb.errors import ArgumentTypeError


@dataclass(frozen=True, slots=True)
class Snippet:
    """A stretch of a hit's text. It is the user's own text, with nothing marked up or escaped."""

    text: str
    start: int
    """Where it begins in the field's text."""
    matches: list[tuple[int, int]]
    """Each `text[start:end]` that matches the query, in order and apart."""


@dataclass(frozen=True, slots=True)
class Contribution:
    """What one side of a hybrid search gave a hit."""

    rank: int | None
    """Its place on that side, from 1, or None beyond the candidates."""
    value: float
    """Its BM25 score, or its distance."""
    share: float
    """What that added to the fused score."""


@dataclass(frozen=True, slots=True)
class ScoredHit:
    """One record that a search by words or a hybrid search has found."""

    key: int | str
    score: float
    metadata: dict[str, Any] | None = None
    group: Any = None
    snippet: Snippet | None = None
    text: Contribution | None = None
    """In a hybrid search, what the words gave it, if it was among their candidates."""
    vector: Contribution | None = None
    boost: float = 0.0
    """What it got beyond those two for being alone in having a rare word of the query."""


_Side = tuple[int | None, float, float] | None


@dataclass(slots=True, eq=False, repr=False)
class ScoredHits:
    """What `search_text` or `search_hybrid` found: the best first, and ties in key order.

    Iterating gives a `ScoredHit` for each record. As `Hits` are, it is true even if it is empty.
    """

    keys: NDArray[Any]
    """uint64, or an object array of str."""
    scores: NDArray[np.float64]
    metadata: list[Any] | None = None
    """If it was asked for, a dict or None for each hit."""
    groups: list[Any] | None = None
    """With `group_by`, the value of each hit's group."""
    snippets: list[Snippet | None] | None = None
    """If they were asked for. A record without text has None."""
    cursor: str | None = None
    """The text that asks for the next page as `after`, or None if this one is empty."""
    _sides: list[tuple[_Side, _Side, float]] | None = None

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each hit, and a column for each field."""
        return _hits.frame_of(self._columns())

    def to_arrow(self) -> Any:
        """The same as a `pyarrow.Table`."""
        return _hits.table_of(self._columns())

    def __len__(self) -> int:
        return len(self.keys)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[ScoredHit]:
        return (self[at] for at in range(len(self)))

    @overload
    def __getitem__(self, at: slice) -> "ScoredHits": ...
    @overload
    def __getitem__(self, at: SupportsIndex) -> ScoredHit: ...
    def __getitem__(self, at: SupportsIndex | slice) -> "ScoredHit | ScoredHits":
        if not isinstance(at, SupportsIndex | slice):
            raise ArgumentTypeError("hits are indexed by position; read hits.keys or hits.metadata")
        lists: list[Any] = [self.metadata, self.groups, self.snippets, self._sides]
        metadata, group, snippet, sides = (None if it is None else it[at] for it in lists)
        if isinstance(at, slice):
            return ScoredHits(self.keys[at], self.scores[at], metadata, group, snippet, None, sides)
        key, score = self.keys.item(at.__index__()), self.scores.item(at.__index__())
        text, vector, boost = sides or (None, None, 0.0)
        text, vector = (side and Contribution(*side) for side in (text, vector))
        return ScoredHit(key, score, metadata, group, snippet, text, vector, boost)

    def __repr__(self) -> str:
        return f"ScoredHits(keys={self.keys!r}, scores={self.scores!r})"

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"key": self.keys, "score": self.scores}
        if self._sides is not None:
            columns["text_score"] = [text and text[1] for text, _, _ in self._sides]
            columns["distance"] = [vector and vector[1] for _, vector, _ in self._sides]
        if self.snippets is not None:
            columns["snippet"] = [snippet and snippet.text for snippet in self.snippets]
        return _hits.with_fields(columns, self.groups, self.metadata)


def hits_of(fields: Mapping[str, Any]) -> ScoredHits:
    metadata, groups, snippets = fields["metadata"], fields["groups"], fields["snippets"]
    return ScoredHits(
        fields["keys"],
        fields["scores"],
        metadata and list(map(json.loads, metadata)),
        groups and list(map(json.loads, groups)),
        snippets and [snippet and Snippet(*snippet) for snippet in snippets],
        fields["cursor"],
        fields["sides"],
    )


@dataclass(frozen=True, slots=True)
class Term:
    """A word, a phrase or a prefix of a query."""

    text: str
    """As the index has it: folded and stemmed."""
    presence: Literal["optional", "required", "excluded"]
    records: int
    """Those that have it, whatever the filter."""
    weight: float
    """The most that it can add to a score."""


@dataclass(frozen=True, slots=True)
class TextStep:
    """The search of the words of one segment or tail."""

    segment: int | None
    """Its position in `Info.segments`, or None for a tail."""
    records: int
    eligible: int
    """The records that match the filter."""
    scored: int
    """The rows that were given at least a part of their score. No other could have been a hit."""


@dataclass(frozen=True, slots=True, eq=False)
class TextExplanation:
    """The hits of a search by words or a hybrid search, with what was done to find them."""

    hits: ScoredHits
    terms: list[Term]
    """How the query was read."""
    steps: list[TextStep]
    vector_steps: list[Step]
    """In a hybrid search, those of the search for the vector's candidates."""
    advice: list[str]


def explanation_of(fields: Mapping[str, Any]) -> TextExplanation:
    return TextExplanation(
        hits_of(fields["hits"]),
        [Term(*term) for term in fields["terms"]],
        [TextStep(*step) for step in fields["steps"]],
        [Step(**step) for step in fields["vector_steps"]],
        fields["advice"],
    )
