"""Nodes as records: the id is the key, and the whole node is one more field of the metadata."""

from collections.abc import Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from threading import Lock
from typing import Any

from llama_index.core.schema import BaseNode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryMode,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict
from pydantic import PrivateAttr

import kithdb
from kithdb import ArgumentError, Filter, Store, field
from kithdb._frameworks import (
    check_can_index,
    check_schema,
    cosine_at,
    has_text_index,
    index_text,
    open_existing,
)
from kithdb._results import Metric
from kithdb._words import HybridOptions, TextOptions
from kithdb.llama_index._filters import translate

DOCUMENT_FIELD = "_ref_doc_id"
TEXT_FIELD = "_text"
"""A node's text, which only a store with a text index keeps beside the node."""
WORD_MODES = (VectorStoreQueryMode.TEXT_SEARCH, VectorStoreQueryMode.SPARSE)
SEARCH_OPTIONS = {"recall", "effort", "exact", "index", "rescore", "group_by", "per_group"}


class KithVectorStore(BasePydanticVectorStore):
    """A kithdb store as a LlamaIndex vector store. Each write is atomic, and durable on return.

    A retriever's `vector_store_kwargs` may hold `filter` (text or a `kithdb.Filter`), and `recall`,
    `effort`, `exact`, `index` and `group_by` as `Store.search` has them. The modes `hybrid`,
    `text_search` and `sparse` take the options of `Store.search_hybrid` and `Store.search_text`.

    Args:
        path: The store's folder, or an open store with string keys. A new store is created with
            the first nodes, which tell its dimension.
        metric: That of a new store, and "cosine" unless told. An existing store must agree.
        read_only: Open beside a writer; `self.client.refresh()` then brings its commits.
        follow: With `read_only`, see each commit without that.
        language: That of the text index, which the first query with words makes; None for no
            stemming.
    """

    stores_text: bool = True
    _path: Path = PrivateAttr()
    _metric: Metric = PrivateAttr()
    _store: Store | None = PrivateAttr()
    _language: str | None = PrivateAttr()
    _writing: Any = PrivateAttr(default_factory=Lock)

    def __init__(
        self,
        path: str | PathLike[str] | Store,
        *,
        metric: Metric | None = None,
        read_only: bool = False,
        follow: bool = False,
        language: str | None = "english",
    ) -> None:
        super().__init__(stores_text=True)
        self._path = path.path if isinstance(path, Store) else Path(path).absolute()
        self._metric, self._language = metric or "cosine", language
        self._store = (
            path if isinstance(path, Store) else open_existing(path, read_only, follow=follow)
        )
        try:
            if self._store is not None:
                check_schema(self._store, metric)
        except ArgumentError:
            if self._store is not path:
                self.close()
            raise

    @classmethod
    def class_name(cls) -> str:
        """The name under which LlamaIndex knows it."""
        return "KithVectorStore"

    @property
    def client(self) -> Store | None:
        """The store, once there is one."""
        return self._store

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        """Store nodes that have their embeddings, in one commit. An id in use is replaced."""
        keys, vectors = [it.node_id for it in nodes], [it.get_embedding() for it in nodes]
        if nodes:
            with self._writing:
                if self._store is None:
                    self._store = kithdb.open_or_create(
                        self._path, len(vectors[0]), self._metric, "str"
                    )
                has_index = has_text_index(self._store, TEXT_FIELD)
                self._store.put(keys, vectors, [_fields(node, has_index) for node in nodes])
        return keys

    def add_text_index(self) -> None:
        """Index the nodes' words, unless they are. Otherwise the first query with words does."""
        if (store := self._store) is None or has_text_index(store, TEXT_FIELD):
            return
        check_can_index(store)
        with self._writing:
            if has_text_index(store, TEXT_FIELD):
                return
            records = store.records(field(TEXT_FIELD).is_null())
            while block := list(islice(records, 1000)):
                texts = [{TEXT_FIELD: _node(it.key, it.metadata).get_content()} for it in block]
                with store.batch() as batch:
                    # By filter, so that a node that has been deleted meanwhile is no error.
                    for record, text in zip(block, texts, strict=True):
                        batch.update_where(Filter.keys([record.key]), text)
            index_text(store, TEXT_FIELD, self._language)

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        """Remove the nodes of one document, in one commit."""
        if self._store is not None:
            with self._store.batch() as batch:
                batch.delete_where(field(DOCUMENT_FIELD) == ref_doc_id)

    def delete_nodes(
        self,
        node_ids: list[str] | None = None,
        filters: MetadataFilters | None = None,
        **delete_kwargs: Any,
    ) -> None:
        """Remove the nodes that have one of the ids and match the filters, in one commit."""
        if node_ids is None and (filters is None or not filters.filters):
            raise ArgumentError("give node_ids or filters; clear() deletes every node")
        if self._store is not None:
            self._store.delete_where(Filter.all(_conditions(self._store, node_ids, filters)))

    def clear(self) -> None:
        """Remove every node."""
        if self._store is not None:
            self._store.delete_where(Filter.all([]))

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        """The nodes that match, with their embeddings, in the order of `node_ids` if given."""
        if self._store is None:
            return []
        nodes = {}
        for record in self._store.records(Filter.all(_conditions(self._store, node_ids, filters))):
            nodes[record.key] = _node(record.key, record.metadata)
            nodes[record.key].embedding = record.vector.tolist()
        return [nodes[key] for key in node_ids or nodes if key in nodes]

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        """The nearest nodes. Their similarities are cosines, if the vectors have unit length.

        In the modes with words they are the scores of `Store.search_hybrid` or `search_text`.
        """
        if query.mode in (VectorStoreQueryMode.HYBRID, *WORD_MODES):
            return self._query_with_words(query, kwargs)
        options = {name: value for name, value in kwargs.items() if name in SEARCH_OPTIONS}
        if query.mode == VectorStoreQueryMode.MMR:
            relevance = kwargs.get("mmr_threshold", query.mmr_threshold)
            options["diversity"] = 0.5 if relevance is None else 1 - relevance
        elif query.mode != VectorStoreQueryMode.DEFAULT:
            known = "default, mmr, hybrid or text_search"
            raise ArgumentError(f"the mode {query.mode} is not supported; use {known}")
        vector = _embedding(query)
        if self._store is None:
            return VectorStoreQueryResult([], [], [])
        filter = _filter(self._store, query, kwargs.get("filter"))
        hits = self._store.search(vector, query.similarity_top_k, filter, metadata=True, **options)
        return VectorStoreQueryResult(
            [_node(hit.key, hit.metadata) for hit in hits],
            list(map(cosine_at(self._store), hits.distances.tolist())),
            hits.keys.tolist(),
        )

    def _query_with_words(
        self, query: VectorStoreQuery, kwargs: dict[str, Any]
    ) -> VectorStoreQueryResult:
        if query.query_str is None:
            raise ArgumentError(f"the mode {query.mode} needs the query's text, as query_str")
        if self._store is None:
            return VectorStoreQueryResult([], [], [])
        self.add_text_index()
        filter = _filter(self._store, query, kwargs.get("filter"))
        known = (TextOptions if query.mode in WORD_MODES else HybridOptions).__optional_keys__
        options: dict[str, Any] = {"plain": True} | {it: kwargs[it] for it in known & kwargs.keys()}
        options.update(field=TEXT_FIELD, metadata=True)
        if query.mode in WORD_MODES:
            k = query.sparse_top_k or query.similarity_top_k
            hits = self._store.search_text(query.query_str, k, filter, **options)
        else:
            options.setdefault("text_weight", 0.5 if query.alpha is None else 1 - query.alpha)
            k = query.hybrid_top_k or query.similarity_top_k
            hits = self._store.search_hybrid(
                _embedding(query), query.query_str, k, filter, **options
            )
        nodes = [_node(hit.key, hit.metadata) for hit in hits]
        return VectorStoreQueryResult(nodes, hits.scores.tolist(), hits.keys.tolist())

    def close(self) -> None:
        """Close the store."""
        if self._store is not None:
            self._store.close()

    def __enter__(self) -> "KithVectorStore":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _embedding(query: VectorStoreQuery) -> list[float]:
    if query.query_embedding is None:
        raise ArgumentError("the query has no embedding; give the index an embedding model")
    return query.query_embedding


def _filter(store: Store, query: VectorStoreQuery, own: str | Filter | None) -> Filter | None:
    # An index whose nodes are in the vector store passes an empty list, and means all.
    conditions: list[str | Filter] = [*_conditions(store, query.node_ids or None, query.filters)]
    if query.doc_ids:
        conditions.append(field(DOCUMENT_FIELD).is_in(query.doc_ids))
    if own is not None:
        conditions.append(own)
    return Filter.all(conditions) if conditions else None


def _conditions(
    store: Store, node_ids: list[str] | None, filters: MetadataFilters | None
) -> list[Filter]:
    by_id = [] if node_ids is None else [Filter.keys(node_ids)]
    return by_id + ([] if filters is None else [translate(store, filters)])


def _fields(node: BaseNode, with_text: bool) -> dict[str, Any]:
    fields = node_to_metadata_dict(node)
    # LlamaIndex has written the document's id over these, if the user has fields of such names.
    own = {it: node.metadata[it] for it in ("doc_id", "document_id") if it in node.metadata}
    # No filter could tell an empty list from another, so it is left to the node's own copy.
    kept = {name: value for name, value in (fields | own).items() if value != []}
    text = {TEXT_FIELD: node.get_content()} if with_text else {}
    return kept | text | {DOCUMENT_FIELD: node.ref_doc_id}


def _node(key: int | str, fields: dict[str, Any] | None) -> BaseNode:
    if not fields or "_node_content" not in fields:
        raise ArgumentError(f"the record {key!r} is no node; fill the store through LlamaIndex")
    return metadata_dict_to_node(fields)
