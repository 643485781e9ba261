"""Searching by words, alone or together with a vector."""

from collections.abc import Mapping
from typing import Any, Literal, SupportsIndex

from numpy.typing import ArrayLike

from kithdb._kithdb import Filter, Reader, Request, Words
from kithdb._options import Effort, Paging, Shown, Unpack, checked
from kithdb._scored import ScoredHits, TextExplanation, explanation_of, hits_of


class TextOptions(Paging, total=False):
    """See `Store.search_text`."""

    field: str | None
    plain: bool
    snippet: bool | int
    k1: float
    b: float
    metadata: Shown


class HybridOptions(TextOptions, Effort, total=False):
    """See `Store.search_hybrid`."""

    fusion: Literal["rank", "score"]
    text_weight: float
    candidates: int | None
    index: str | None
    rescore: bool


_OF_WORDS = {"field", "plain", "snippet", "k1", "b", "fusion", "text_weight", "candidates"}


class WordSearches(Reader):
    """The reads that need a text index."""

    def search_text(
        self,
        query: str,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        **options: Unpack[TextOptions],
    ) -> ScoredHits:
        """Find exactly the `k` records whose words match best, by BM25.

        The query may have words, "phrases", +required and -excluded ones, and prefix*. Any text is
        valid, up to `limits.query_terms`. With `plain=True` those signs are mere punctuation.

        `field` names the text index, unless it is the store's first. `snippet` is True, or the
        most characters of one. `k1` and `b` are 1.2 and 0.75 unless told. `filter`, `metadata`,
        `after`, `group_by` and `per_group` are as for `search`.
        """
        return hits_of(self._search_text(*split(query, k, filter, options, TextOptions)))

    def search_hybrid(
        self,
        vector: ArrayLike,
        query: str,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        **options: Unpack[HybridOptions],
    ) -> ScoredHits:
        """Rank the records by a vector and by words, both at one moment, and fuse the two.

        A record that alone has a rare word of the query is among the first hits. Required and
        excluded words hold for all hits. `fusion` is "rank" or "score", and `text_weight` the
        words' share of 1, which is 0.5 unless told. The best `candidates` of each side are fused:
        `k` and at least 100. The other options are those of `search_text` and of `search`.
        """
        return hits_of(
            self._search_hybrid(vector, *split(query, k, filter, options, HybridOptions))
        )

    def explain_text(
        self,
        query: str,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        **options: Unpack[TextOptions],
    ) -> TextExplanation:
        """`search_text`, and tell how the query was read and how many rows were scored."""
        return explanation_of(self._explain_text(*split(query, k, filter, options, TextOptions)))

    def explain_hybrid(
        self,
        vector: ArrayLike,
        query: str,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        **options: Unpack[HybridOptions],
    ) -> TextExplanation:
        """The same for `search_hybrid`."""
        asked = split(query, k, filter, options, HybridOptions)
        return explanation_of(self._explain_hybrid(vector, *asked))


def split(
    query: str,
    k: SupportsIndex,
    filter: str | Filter | None,
    options: Mapping[str, Any],
    known: Any,
    statistics: list[int] | None = None,
) -> tuple[Words, Request]:
    """The arguments of a search that takes the `known` options, as the engine has them."""
    of_words: dict[str, Any] = {}
    others: dict[str, Any] = {}
    for name, value in checked(options, known).items():
        (of_words if name in _OF_WORDS else others)[name] = value
    return Words(query, statistics=statistics, **of_words), Request(k, filter, **others)
