"""LangChain's own standard suite, and what it leaves out: filters, scores, MMR and reopening."""

import math

import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests.vectorstores import VectorStoreIntegrationTests
from langsmith.utils import tracing_is_enabled

import kithdb
from kithdb.langchain import KithVectorStore


class TestStandardSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, path):
        with KithVectorStore(path, self.get_embeddings()) as store:
            yield store


class Compass(Embeddings):
    """Reads a text as an angle in degrees."""

    def embed_documents(self, texts):
        return list(map(self.embed_query, texts))

    def embed_query(self, text):
        angle = math.radians(int(text) if text.isdigit() else 0)
        return [math.cos(angle), math.sin(angle)]


METADATA = {
    "10": {"year": 2019, "tags": ["old"], "by": {"name": "Ada"}, "crumbs": [{"id": "top"}]},
    "11": {"year": 2021, "lang": "en"},
    "60": {"year": 2023, "lang": "de", "og.title": "Q3"},
    "180": {},
}


def filled(path, **options):
    texts, metadatas = list(METADATA), list(METADATA.values())
    return KithVectorStore.from_texts(texts, Compass(), metadatas, ids=texts, path=path, **options)


@pytest.fixture
def angles(path):
    with filled(path) as store:
        yield store


def ids(documents):
    return " ".join(document.id for document in documents)


def test_nothing_is_traced():
    assert not tracing_is_enabled()


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({}, "10 11 60 180"),
        ({"lang": "en"}, "11"),
        ({"lang": None}, "10 180"),
        ({"lang": {"$ne": None}}, "11 60"),
        ({"lang": {"$ne": "en"}}, "60"),
        ({"year": {"$gt": 2019, "$lte": 2021}}, "11"),
        ({"year": {"$gte": 2019, "$lt": 2023}, "lang": "en"}, "11"),
        ({"year": {"$in": [2019, 2023]}}, "10 60"),
        ({"year": {"$nin": [2019, 2023]}}, "11"),
        ({"$or": [{"tags": {"$contains": "old"}}, {"lang": "de"}]}, "10 60"),
        ({"$and": [{"year": {"$gt": 0}}, {"$not": {"lang": "de"}}]}, "11"),
        ({"$or": []}, ""),
        ({"by.name": "Ada"}, "10"),
        ({"lang": "en' OR year > 0"}, ""),
        ({"$not": {"by.name": "Eve"}}, "10"),
        ({"crumbs.id": "top"}, "10"),
        ({"og.title": "Q3"}, "60"),
        ({"lang": {"$contains": "n"}}, "11"),
        ({"lang": {"$neq": "en"}}, "10 60 180"),
        ({"lang": {"$ilike": "D%"}}, "60"),
        ({"year": [2019, 2023]}, "10 60"),
        ({"year": {"$between": [2020, 2023]}, "lang": {"$exists": True}}, "11 60"),
        ("year > 2020", "11 60"),
        (kithdb.field("year") < 2020, "10"),
    ],
    ids=str,
)
def test_filters(angles, filter, expected):
    assert ids(angles.similarity_search("0", filter=filter)) == expected


@pytest.mark.parametrize(
    ("filter", "cause"),
    [
        ({"year": {"$near": 1}}, "unknown operator"),
        ({"$nor": []}, "no field"),
        ({"$or": {"year": 1}}, "takes a list"),
        ({"year": {}}, "not dict"),
        ({"year": {"$eq": [1, 2]}}, "not list"),
        (len, "must be a str"),
    ],
)
def test_a_faulty_filter_deletes_nothing(angles, filter, cause):
    with pytest.raises(kithdb.Error, match=cause):
        angles.delete(filter=filter)
    assert len(angles.store) == 4


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot"])
def test_relevance_is_the_cosine_under_every_metric(path, metric):
    with filled(path, metric=metric) as store:
        scored = store.similarity_search_with_relevance_scores("60", exact=True)
    cosines = [1, math.cos(math.radians(49)), math.cos(math.radians(50)), 0]
    assert [score for _, score in scored] == pytest.approx(cosines, abs=1e-6)


async def test_retrievers(angles):
    def retriever(search_type, **options):
        return angles.as_retriever(search_type=search_type, search_kwargs=options)

    close = retriever("similarity_score_threshold", score_threshold=0.9)
    assert ids(close.invoke("0")) == ids(await close.ainvoke("0")) == "10 11"
    varied = retriever("mmr", k=2, lambda_mult=0.3, filter={"year": {"$gt": 0}})
    assert ids(varied.invoke("0")) == ids(await varied.ainvoke("0")) == "10 60"
    assert retriever("mmr", filter={"year": 0}).invoke("0") == []


def test_deleting_needs_ids_or_a_filter(angles):
    with pytest.raises(ValueError, match="either ids or filter"):
        angles.delete()
    angles.delete([])
    angles.delete(filter={"year": {"$gt": 2020}})
    assert ids(angles.get_by_ids(["180", "11", "10"])) == "180 10"


def test_a_refused_document_keeps_the_others_out(angles):
    with pytest.raises(ValueError, match="holds the text"):
        angles.add_texts(["1", "2"], [{}, {"page_content": "other"}])
    with pytest.raises(ValueError, match="2 texts, but 1 ids"):
        angles.add_texts(["1", "2"], ids=["a"])
    assert len(angles.store) == 4


def test_documents_survive_reopening(path):
    filled(path, metric="l2").close()
    with pytest.raises(ValueError, match="metric l2, not"):
        KithVectorStore(path, Compass(), metric="dot")
    with KithVectorStore(kithdb.open(path), Compass()) as store:
        assert store.get_by_ids(["10"]) == [Document("10", id="10", metadata=METADATA["10"])]


def test_a_function_filters_as_for_the_built_in_stores(angles):
    for filter in (lambda doc: doc.metadata.get("lang") == "de", lambda it: it.get("lang") == "de"):
        assert ids(angles.similarity_search("0", 1, filter=filter)) == "60"
    assert angles.similarity_search("0", filter=lambda _: False) == []


def test_contains_on_a_field_of_both_arrays_and_strings(angles):
    angles.add_texts(["1", "2"], [{"tags": "bold"}, {"tags": ["bold"]}], ids=["1", "2"])
    wanted = {"tags": {"$contains": "old"}}
    assert ids(angles.similarity_search("0", filter=wanted)) == "1 10"
    assert ids(angles.similarity_search("0", filter={"$not": wanted})) == "2"


def test_a_plain_retriever_takes_the_keywords_of_other_stores(angles):
    retriever = angles.as_retriever(search_kwargs={"fetch_k": 9, "score_threshold": 0.9})
    assert ids(retriever.invoke("0", verbose=True)) == "10 11"


def test_empty_ids_and_metadata_count_as_none(angles):
    added = angles.add_texts(["1"], [None], ids=[]) + angles.add_texts(["2", "3"], [], ids=["", ""])
    assert [it.page_content for it in angles.get_by_ids(added)] == ["1", "2", "3"]


def test_the_text_may_be_in_another_field(path):
    with kithdb.create(path, 2, keys="str") as store:
        store.put("a", [1, 0], {"body": "words"})
        assert KithVectorStore(store, Compass(), text_field="body").get_by_ids(["a"]) == [
            Document("words", id="a")
        ]
        with pytest.warns(UserWarning, match="text_field=, among .'body'"):
            KithVectorStore(store, Compass()).similarity_search("0")


def test_the_model_is_recorded_and_checked(path):
    path.mkdir()
    (path / ".gitkeep").touch()
    named = Compass()
    named.model_name = "makers/compass"
    KithVectorStore.from_texts(["1"], named, path=path).close()
    with pytest.raises(kithdb.ArgumentError, match="'makers/compass', not 'sextant'"):
        KithVectorStore(path, Compass(), model="sextant")
    with KithVectorStore(path, Compass(), model="Compass") as store:
        assert store.store.properties == {"model": "makers/compass"}


def test_hybrid_search_finds_a_code_that_the_model_cannot_tell_apart(path):
    texts = [*map(str, range(40)), "error E-1042 -retry"]
    with KithVectorStore.from_texts(
        texts, Compass(), [{"n": n} for n in range(41)], path=path
    ) as store:
        reader = KithVectorStore(path, Compass(), read_only=True)
        with reader, pytest.raises(kithdb.ReadOnlyError, match="add_text_index"):
            reader.hybrid_search("e-1042")
        retriever = store.as_retriever(search_type="hybrid", search_kwargs={"k": 2})
        assert [it.page_content for it in retriever.invoke("e-1042 -retry")] == [texts[-1], "0"]
        for filter in [{"n": {"$lt": 40}}, lambda it: it.metadata["n"] < 40]:
            [(found, score)] = store.hybrid_search_with_score("e-1042", 1, filter=filter)
            assert found.page_content == "0"
            assert 0 < score < 1


def test_stores_share_a_folder_and_a_reader_follows_them(path):
    def open(**options):
        return KithVectorStore(path, Compass(), **options)

    with (
        open(shared=True) as one,
        open(shared=True) as other,
        open(read_only=True, follow=True) as reader,
    ):
        one.add_texts(["1"], ids=["a"])
        other.add_texts(["2"], ids=["b"])
        assert [len(it.similarity_search("1")) for it in (one, other, reader)] == [2, 2, 2]
