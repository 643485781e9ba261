"""Documents as records: the id is the key, and the text is one more field of the metadata."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from threading import Lock
from typing import Any
from uuid import uuid4

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore, VectorStoreRetriever
from langchain_core.vectorstores.utils import maximal_marginal_relevance

import kithdb
from kithdb import ArgumentError, Snapshot, Store
from kithdb._frameworks import (
    check_can_index,
    check_schema,
    cosine_at,
    has_text_index,
    index_text,
    open_existing,
    quoted,
)
from kithdb._options import MeasuredOptions
from kithdb._results import Metric
from kithdb._warnings import warn
from kithdb._words import HybridOptions
from kithdb.langchain import _model
from kithdb.langchain._filters import AnyFilter, Candidate, Predicate, translate

TEXT_FIELD = "page_content"

# Retrievers pass their keywords on to any store, so only these reach `Store.search`.
SEARCH_OPTIONS = (MeasuredOptions.__optional_keys__ | {"index", "threads"}) - {"after"}


class KithVectorStore(VectorStore):
    """A kithdb store as a LangChain vector store. Each write is atomic, and durable on return.

    Every search takes `filter` as a dict, a function, text or a `kithdb.Filter`; `score_threshold`,
    the least relevance from 0 to 1; and `recall`, `effort`, `exact`, `index` and `group_by` as
    `Store.search` does. The async methods run on LangChain's executor.

    Args:
        path: The store's folder, or an open store with string keys.
        embedding: The model. To create a store, it is asked for one vector, to learn its size.
        metric: That of a new store, and "cosine" unless told. An existing store must agree.
        read_only: Open beside a writer; `self.store.refresh()` then brings its commits.
        follow: With `read_only`, see each commit without that.
        shared: Be one of several processes that write to the store.
        text_field: The field of the metadata that holds a document's text.
        model: The model's name, if `embedding` does not tell it. An empty store records it, and
            one that has recorded another is refused.
        language: That of the text index, which the first hybrid search makes; None for no stemming.
    """

    def __init__(
        self,
        path: str | PathLike[str] | Store,
        embedding: Embeddings,
        *,
        metric: Metric | None = None,
        read_only: bool = False,
        follow: bool = False,
        shared: bool = False,
        text_field: str = TEXT_FIELD,
        model: str | None = None,
        language: str | None = "english",
    ) -> None:
        self._embedding, self._text_field = embedding, text_field
        self._language, self._indexing = language, Lock()
        self._model = model or _model.name_of(embedding)
        if isinstance(path, Store):
            self.store = path
        elif (found := open_existing(path, read_only, follow=follow, shared=shared)) is not None:
            self.store = found
        else:
            self.store = _create(path, embedding, metric, shared)
        try:
            check_schema(self.store, metric)
            _model.check(self.store, self._model)
        except ArgumentError:
            if self.store is not path:
                self.store.close()
            raise

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "KithVectorStore":
        """Open or create the store that `path=` names, and add the texts to it."""
        if "path" not in kwargs:
            raise ArgumentError("name the store's folder with path=")
        made = cls(embedding=embedding, **kwargs)
        try:
            made.add_texts(texts, metadatas, ids=ids)
        except BaseException:
            if made.store is not kwargs["path"]:
                made.close()
            raise
        return made

    @property
    def embeddings(self) -> Embeddings:
        """The model."""
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Embed the texts and store them in one commit. An id that is in use is replaced."""
        texts = list(texts)
        for name, given in ("metadatas", metadatas), ("ids", ids):
            if given is not None and len(given) not in (0, len(texts)):
                raise ArgumentError(f"there are {len(texts)} texts, but {len(given)} {name}")
        keys = [id or str(uuid4()) for id in ids or [None] * len(texts)]
        fields = list(map(self._fields, texts, metadatas or [{}] * len(texts)))
        if texts:
            vectors = self._embedding.embed_documents(texts)
            _model.record(self.store, self._model)
            self.store.put(keys, vectors, fields)
        return keys

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Remove the documents with these ids, or those that match `filter=`, in one commit."""
        filter = kwargs.get("filter")
        if ids is not None and filter is None:
            self.store.delete(ids)
        elif filter is not None and ids is None:
            self.store.delete_where(translate(self.store, filter))
        else:
            raise ArgumentError("give either ids or filter=; filter={} deletes every document")
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that exist, in the order asked."""
        return [self._document(it.key, it.metadata) for it in self.store.get_many(ids) if it]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` nearest documents, or with `hybrid=True` those of `hybrid_search`."""
        if kwargs.pop("hybrid", False):
            return self.hybrid_search(query, k, **kwargs)
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        """The `k` documents nearest to a vector."""
        return [found for found, _ in self._search(self.store.snapshot(), embedding, k, **kwargs)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` nearest documents with their distances, so that lower is better."""
        vector = self._embedding.embed_query(query)
        return self.similarity_search_with_score_by_vector(vector, k, **kwargs)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """`similarity_search_with_score` for a vector."""
        return self._search(self.store.snapshot(), embedding, k, **kwargs)

    def hybrid_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """The best `k` documents by both meaning and words. See `Store.search_hybrid`.

        The query has no syntax, unless `plain=False`.
        """
        return [found for found, _ in self.hybrid_search_with_score(query, k, **kwargs)]

    def hybrid_search_with_score(
        self, query: str, k: int = 4, filter: AnyFilter | Predicate | None = None, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """`hybrid_search` with the fused scores, so that higher is better."""
        if kwargs.get("score_threshold"):
            raise ArgumentError("a fused score is no relevance; leave score_threshold out")
        self.add_text_index()
        snapshot, vector, asked = self.store.snapshot(), self._embedding.embed_query(query), k
        known = HybridOptions.__optional_keys__
        options: dict[str, Any] = {"plain": True} | {it: kwargs[it] for it in known & kwargs.keys()}
        options.update(field=quoted(self._text_field), metadata=True)
        condition = None if filter is None or callable(filter) else translate(snapshot, filter)
        while True:
            hits = snapshot.search_hybrid(vector, query, asked, condition, **options)
            found = [(self._document(hit.key, hit.metadata), hit.score) for hit in hits]
            if not callable(filter):
                return found
            found = _passing(filter, found)
            if len(found) >= k or len(hits) < asked:
                return found[:k]
            asked = _widened(asked, options)

    def add_text_index(self) -> None:
        """Index the documents' words, unless they are. Otherwise the first hybrid search does."""
        with self._indexing:
            if not has_text_index(self.store, self._text_field):
                check_can_index(self.store)
                index_text(self.store, self._text_field, self._language)

    def as_retriever(self, **kwargs: Any) -> VectorStoreRetriever:
        """LangChain's retriever, which here also takes `search_type="hybrid"`."""
        if kwargs.get("search_type") == "hybrid":
            options = {**kwargs.get("search_kwargs", {}), "hybrid": True}
            kwargs.update(search_type="similarity", search_kwargs=options)
        return super().as_retriever(**kwargs)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        cosine = cosine_at(self.store)
        return lambda distance: min(max(cosine(distance), 0.0), 1.0)

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """`k` of the `fetch_k` nearest documents, chosen to differ from each other."""
        vector = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(
            vector, k, fetch_k, lambda_mult, **kwargs
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        """`max_marginal_relevance_search` for a vector."""
        # One snapshot, so that no hit is deleted or replaced before its vector is read.
        snapshot = self.store.snapshot()
        documents = [it for it, _ in self._search(snapshot, embedding, max(k, fetch_k), **kwargs)]
        records = snapshot.get_many([str(document.id) for document in documents])
        vectors = [record.vector.tolist() for record in records if record]
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [documents[at] for at in chosen]

    def close(self) -> None:
        """Close the store."""
        self.store.close()

    def __enter__(self) -> "KithVectorStore":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"KithVectorStore({self.store!r}, {type(self._embedding).__name__})"

    def _search(
        self,
        snapshot: Snapshot,
        vector: list[float],
        k: int,
        filter: AnyFilter | Predicate | None = None,
        score_threshold: float | None = None,
        **keywords: Any,
    ) -> list[tuple[Document, float]]:
        if keywords.get("hybrid"):
            raise ArgumentError("this call has no hybrid form; use hybrid_search_with_score")
        options = {name: value for name, value in keywords.items() if name in SEARCH_OPTIONS}
        condition = None if filter is None or callable(filter) else translate(snapshot, filter)
        relevance, asked = self._select_relevance_score_fn(), k
        while True:
            hits = snapshot.search(vector, asked, condition, metadata=True, **options)
            near = [
                it
                for it in hits
                if not score_threshold or relevance(it.distance) >= score_threshold
            ]
            found = [(self._document(hit.key, hit.metadata), hit.distance) for hit in near]
            if not callable(filter):
                return found
            found = _passing(filter, found)
            if len(found) >= k or len(near) < asked:
                return found[:k]
            asked = _widened(asked, options)

    def _fields(self, text: str, metadata: Mapping[str, Any] | None) -> dict[str, Any]:
        if self._text_field in (metadata or {}):
            raise ArgumentError(
                f"the field {self._text_field!r} holds the text; rename it in the metadata"
            )
        return {**(metadata or {}), self._text_field: text}

    def _document(self, key: int | str, fields: dict[str, Any] | None) -> Document:
        metadata = dict(fields or {})
        text = metadata.pop(self._text_field, None)
        if not isinstance(text, str):
            advice = f"name its field with text_field=, among {list(metadata)}"
            warn(f"the record {key!r} has no text in {self._text_field!r}; {advice}", UserWarning)
        return Document(text if isinstance(text, str) else "", id=str(key), metadata=metadata)


def _passing(
    filter: Predicate, found: list[tuple[Document, float]]
) -> list[tuple[Document, float]]:
    return [it for it in found if filter(Candidate(**it[0].model_dump()))]


def _widened(k: int, options: dict[str, Any]) -> int:
    """A function cannot be asked of the index, so the search widens until enough pass."""
    if options.get("effort") is not None:
        options["effort"] = max(options["effort"], 8 * k)
    return 8 * k


def _create(
    path: str | PathLike[str], embedding: Embeddings, metric: Metric | None, shared: bool
) -> Store:
    dim = len(embedding.embed_query("size"))
    try:
        return kithdb.create(path, dim, metric or "cosine", "str", shared=shared)
    except kithdb.AlreadyExistsError:
        # Another process has been quicker, or this names what the folder holds instead.
        return kithdb.open(path, shared=shared)
