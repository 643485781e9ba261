"""Nodes as records: the id is the key, and the whole node is one more field of the metadata."""

from collections.abc import Sequence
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
from kithdb._frameworks import COSINE_AT, check_schema, open_existing
from kithdb._results import Metric
from kithdb.llama_index._filters import translate

DOCUMENT_FIELD = "_ref_doc_id"
SEARCH_OPTIONS = {"recall", "effort", "exact", "index", "rescore", "group_by", "per_group"}


class KithVectorStore(BasePydanticVectorStore):
    """A kithdb store as a LlamaIndex vector store. Each write is atomic, and durable on return.

    A retriever's `vector_store_kwargs` may hold `filter` (text or a `kithdb.Filter`), and `recall`,
    `effort`, `exact`, `index` and `group_by` as `Store.search` has them.

    Args:
        path: The store's folder, or an open store with string keys. A new store is created with
            the first nodes, which tell its dimension.
        metric: That of a new store, and "cosine" unless told. An existing store must agree.
        read_only: Open beside a writer; `self.client.refresh()` then brings its commits.
    """

    stores_text: bool = True
    _path: Path = PrivateAttr()
    _metric: Metric = PrivateAttr()
    _store: Store | None = PrivateAttr()
    _creating: Any = PrivateAttr(default_factory=Lock)

    def __init__(
        self,
        path: str | PathLike[str] | Store,
        *,
        metric: Metric | None = None,
        read_only: bool = False,
    ) -> None:
        super().__init__(stores_text=True)
        self._path = path.path if isinstance(path, Store) else Path(path).absolute()
        self._metric = metric or "cosine"
        self._store = path if isinstance(path, Store) else open_existing(path, read_only)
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
            with self._creating:
                if self._store is None:
                    self._store = kithdb.open_or_create(
                        self._path, len(vectors[0]), self._metric, "str"
                    )
            self._store.put(keys, vectors, list(map(_fields, nodes)))
        return keys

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
        """The nearest nodes. Their similarities are cosines, if the vectors have unit length."""
        options = {name: value for name, value in kwargs.items() if name in SEARCH_OPTIONS}
        if query.mode == VectorStoreQueryMode.MMR:
            relevance = kwargs.get("mmr_threshold", query.mmr_threshold)
            options["diversity"] = 0.5 if relevance is None else 1 - relevance
        elif query.mode != VectorStoreQueryMode.DEFAULT:
            raise ArgumentError(f"the mode {query.mode} is not supported; use default or mmr")
        if query.query_embedding is None:
            raise ArgumentError("the query has no embedding; give the index an embedding model")
        if self._store is None:
            return VectorStoreQueryResult([], [], [])
        # An index whose nodes are in the vector store passes an empty list, and means all.
        conditions = _conditions(self._store, query.node_ids or None, query.filters)
        if query.doc_ids:
            conditions.append(field(DOCUMENT_FIELD).is_in(query.doc_ids))
        if kwargs.get("filter") is not None:
            conditions.append(kwargs["filter"])
        filter = Filter.all(conditions) if conditions else None
        hits = self._store.search(
            query.query_embedding, query.similarity_top_k, filter, metadata=True, **options
        )
        return VectorStoreQueryResult(
            [_node(hit.key, hit.metadata) for hit in hits],
            list(map(COSINE_AT[self._store.metric], hits.distances.tolist())),
            hits.keys.tolist(),
        )

    def close(self) -> None:
        """Close the store."""
        if self._store is not None:
            self._store.close()

    def __enter__(self) -> "KithVectorStore":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _conditions(
    store: Store, node_ids: list[str] | None, filters: MetadataFilters | None
) -> list[Filter]:
    by_id = [] if node_ids is None else [Filter.keys(node_ids)]
    return by_id + ([] if filters is None else [translate(store, filters)])


def _fields(node: BaseNode) -> dict[str, Any]:
    fields = node_to_metadata_dict(node)
    # LlamaIndex has written the document's id over these, if the user has fields of such names.
    own = {it: node.metadata[it] for it in ("doc_id", "document_id") if it in node.metadata}
    # No filter could tell an empty list from another, so it is left to the node's own copy.
    kept = {name: value for name, value in (fields | own).items() if value != []}
    return kept | {DOCUMENT_FIELD: node.ref_doc_id}


def _node(key: int | str, fields: dict[str, Any] | None) -> BaseNode:
    if not fields or "_node_content" not in fields:
        raise ArgumentError(f"the record {key!r} is no node; fill the store through LlamaIndex")
    return metadata_dict_to_node(fields)
