"""The LlamaIndex store, inside LlamaIndex's own index and beside its own simple store."""

import math

import pytest
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.embeddings import BaseEmbedding
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import (
    MetadataFilter,
    MetadataFilters,
    SimpleVectorStore,
    VectorStoreQuery,
)

import kithdb
from kithdb.llama_index import KithVectorStore


class Compass(BaseEmbedding):
    """Reads a text's last word as an angle in degrees."""

    def _get_text_embedding(self, text):
        angle = math.radians(int(text.split()[-1]))
        return [math.cos(angle), math.sin(angle)]

    _get_query_embedding = _get_text_embedding

    async def _aget_query_embedding(self, query):
        return self._get_text_embedding(query)


METADATA = {
    "10": {"year": 2019, "tags": ["old", "long"], "title": "100% Wave"},
    "11": {"year": 2021, "tags": [], "title": "", "og.title": "Q3"},
    "60": {"year": 2023, "tags": ["old"], "title": "1000 waves"},
    "170": {},
}


def nodes():
    return [
        TextNode(
            id_=text,
            text=text,
            metadata=metadata,
            embedding=Compass().get_text_embedding(text),
            relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"doc {text[0]}")},
        )
        for text, metadata in METADATA.items()
    ]


def index_of(store):
    return VectorStoreIndex.from_vector_store(store, Compass())


@pytest.fixture
def angles(path):
    with KithVectorStore(path) as store:
        context = StorageContext.from_defaults(vector_store=store)
        VectorStoreIndex(nodes(), storage_context=context, embed_model=Compass())
        yield store


COMPARISONS = [
    *(("year", operator, 2021) for operator in ("==", "!=", "<", "<=", ">", ">=")),
    *(("year", operator, [2019, 2023]) for operator in ("in", "nin")),
    *(("tags", operator, ["old", "long"]) for operator in ("any", "all")),
    *((name, "is_empty", None) for name in ("tags", "title", "year")),
    *((name, "contains", value) for name, value in [("tags", "long"), ("title", "wave")]),
    ("title", "text_match", "Wave"),
    ("title", "text_match_insensitive", "0% w"),
    ("og.title", "==", "Q3"),
]


@pytest.mark.parametrize("condition", ["and", "or", "not"])
def test_filters_mean_what_they_do_in_the_simple_store(angles, condition):
    (simple := SimpleVectorStore()).add(nodes())
    every = [MetadataFilter(key=key, operator=op, value=value) for key, op, value in COMPARISONS]
    for chosen in [*([it] for it in every), *zip(every, every[3:], strict=False)]:
        filters = MetadataFilters(filters=list(chosen), condition=condition)
        query = VectorStoreQuery([1, 0], similarity_top_k=9, filters=filters)
        found, expected = angles.query(query), simple.query(query)
        assert found.ids == expected.ids, chosen
        assert found.similarities == pytest.approx(expected.similarities, abs=1e-6)


async def test_an_index_retrieves_whole_nodes_after_reopening(angles, path):
    angles.close()
    with KithVectorStore(path, read_only=True) as store:
        found = await index_of(store).as_retriever(similarity_top_k=2).aretrieve("0")
        assert [(it.text, it.metadata) for it in found] == list(METADATA.items())[:2]
        varied = {"vector_store_query_mode": "mmr", "vector_store_kwargs": {"mmr_threshold": 0.3}}
        found = index_of(store).as_retriever(similarity_top_k=2, **varied).retrieve("0")
        assert [it.text for it in found] == ["10", "170"]


def test_nodes_are_deleted_by_document_id_and_filter(angles):
    def left():
        return [node.node_id for node in angles.get_nodes()]

    recent = MetadataFilters(filters=[MetadataFilter(key="year", operator=">", value=2020)])
    angles.delete_nodes(["10", "11"], MetadataFilters(filters=[recent]))
    assert left() == ["10", "170", "60"]
    index_of(angles).delete_ref_doc("doc 1")
    with pytest.raises(kithdb.ArgumentError, match="clear"):
        angles.delete_nodes()
    assert left() == ["60"]
    angles.clear()
    assert left() == []


def test_a_store_without_nodes_finds_nothing_and_creates_nothing(path):
    with KithVectorStore(path) as store:
        assert index_of(store).as_retriever().retrieve("0") == []
    assert not path.exists()


def test_the_modes_with_words_cover_nodes_from_before_and_after_the_first_such_query(path):
    with KithVectorStore(path) as store:
        index = index_of(store)
        index.insert_nodes([*nodes(), TextNode(text="Okapis\nat 120")])

        def found(question, mode, **options):
            retriever = index.as_retriever(vector_store_query_mode=mode, **options)
            return [it.text for it in retriever.retrieve(question)]

        assert found("okapi 0", "hybrid") == ["Okapis\nat 120", "10"]
        assert found("okapi 0", "hybrid", alpha=1) == ["10", "11"]
        index.insert_nodes([TextNode(text="okapi 130")])
        assert found("okapi 0", "text_search") == ["okapi 130", "Okapis\nat 120"]
