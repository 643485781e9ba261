"""Documents as records: the id is the key, and the text is one more field of the metadata."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

import kithdb
from kithdb import ArgumentError, Hits, Snapshot, Store
from kithdb._results import Metric
from kithdb.langchain._filters import AnyFilter, translate

TEXT_FIELD = "page_content"

# Under each metric, the cosine of two unit vectors that are this far apart.
COSINE_AT: dict[str, Callable[[float], float]] = {
    "cosine": lambda distance: 1 - distance,
    "l2": lambda distance: 1 - distance**2 / 2,
    "dot": lambda distance: -distance,
}


class KithVectorStore(VectorStore):
    """A kithdb store as a LangChain vector store. Each write is atomic, and durable on return.

    Every search takes `filter` as a dict, as text or as a `kithdb.Filter`, and `recall`, `effort`,
    `exact` and `index` as `Store.search` does. The async methods run on LangChain's executor.

    Args:
        path: The store's folder, or an open store with string keys.
        embedding: The model. To create a store, it is asked for one vector, to learn its size.
        metric: That of a new store, and "cosine" unless told. An existing store must agree.
        read_only: Open beside a writer; `self.store.refresh()` then brings its commits.
    """

    def __init__(
        self,
        path: str | PathLike[str] | Store,
        embedding: Embeddings,
        *,
        metric: Metric | None = None,
        read_only: bool = False,
    ) -> None:
        self._embedding = embedding
        self.store = path if isinstance(path, Store) else _open(path, embedding, metric, read_only)
        if self.store.key_type != "str" or metric not in (None, self.store.metric):
            found = f"{self.store.key_type} keys and the metric {self.store.metric}"
            if self.store is not path:
                self.store.close()
            wanted = f"str keys and the metric {metric}" if metric else "str keys"
            raise ArgumentError(f"the store has {found}, not {wanted}; choose another folder")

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
            if given is not None and len(given) != len(texts):
                raise ArgumentError(f"there are {len(texts)} texts, but {len(given)} {name}")
        keys = [str(uuid4()) if id is None else id for id in ids or [None] * len(texts)]
        fields = list(map(_fields, texts, metadatas or [{}] * len(texts)))
        if texts:
            self.store.put(keys, self._embedding.embed_documents(texts), fields)
        return keys

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Remove the documents with these ids, or those that match `filter=`, in one commit."""
        filter = kwargs.get("filter")
        if ids is not None and filter is None:
            self.store.delete(ids)
        elif filter is not None and ids is None:
            self.store.delete_where(translate(filter))
        else:
            raise ArgumentError("give either ids or filter=; filter={} deletes every document")
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that exist, in the order asked."""
        return [_document(found.key, found.metadata) for found in self.store.get_many(ids) if found]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` nearest documents."""
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        """The `k` documents nearest to a vector."""
        return _documents(_search(self.store, embedding, k, **kwargs))

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` nearest documents with their distances, so that lower is better."""
        hits = _search(self.store, self._embedding.embed_query(query), k, **kwargs)
        return list(zip(_documents(hits), hits.distances.tolist(), strict=True))

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        cosine_at = COSINE_AT[self.store.metric]
        return lambda distance: min(max(cosine_at(distance), 0.0), 1.0)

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
        hits = _search(snapshot, embedding, max(k, fetch_k), **kwargs)
        vectors = [found.vector.tolist() for found in snapshot.get_many(hits.keys) if found]
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        documents = _documents(hits)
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


def _open(
    path: str | PathLike[str], embedding: Embeddings, metric: Metric | None, read_only: bool
) -> Store:
    folder = Path(path)
    if read_only or (folder.is_dir() and any(folder.iterdir())):
        return kithdb.open(folder, read_only)
    return kithdb.create(folder, len(embedding.embed_query("size")), metric or "cosine", "str")


def _search(
    source: Store | Snapshot,
    vector: list[float],
    k: int,
    filter: AnyFilter | None = None,
    **options: Any,
) -> Hits:
    condition = None if filter is None else translate(filter)
    return source.search(vector, k, condition, metadata=True, **options)


def _fields(text: str, metadata: dict[str, Any]) -> dict[str, Any]:
    if TEXT_FIELD in metadata:
        raise ArgumentError(f"the field {TEXT_FIELD!r} holds the text; rename it in the metadata")
    return {**metadata, TEXT_FIELD: text}


def _documents(hits: Hits) -> list[Document]:
    return list(map(_document, hits.keys, hits.metadata or []))


def _document(key: int | str, fields: dict[str, Any] | None) -> Document:
    metadata = dict(fields or {})
    return Document(metadata.pop(TEXT_FIELD, ""), id=str(key), metadata=metadata)
