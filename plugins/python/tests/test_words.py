"""Searching by words and by both, from Python and from the command."""

import json
import math
import pickle

import pytest

import kithdb

TEXTS = {
    1: "Shock waves behind the IBM-704",
    2: "A wave, and then a shock",
    3: "Le café 🙂 de <b>東京</b> runs on E_ACCESS 3.14",
    4: "IBM sold 704 of them while running",
}


@pytest.fixture(params=["in the tail", "sealed"])
def notes(store, request):
    store.put(
        list(TEXTS),
        [[key, 0, 0] for key in TEXTS],
        [{"body": it, "n": len(it) % 2} for it in TEXTS.values()],
    )
    store.put(5, [5, 0, 0])
    store.add_text_index("body")
    if request.param == "sealed":
        store.wait_idle()
    return store


def test_what_each_query_finds(notes):
    expected = {
        '"shock wave"': [1],
        "SHOCK -ibm": [2],
        "+ibm wave": [1, 4],
        "ibm-704": [1],
        "runn*": [4],
        "cafe 京": [3],
        "e_access": [3],
        "3.14": [3],
        "3": [],
        "": [],
        '" - + * \\ ( AND \0 \ud83d': [2],
    }
    assert {query: notes.search_text(query).keys.tolist() for query in expected} == expected
    assert sorted(notes.search_text("shock -ibm", plain=True).keys) == [1, 2, 4]
    assert list(notes.keys("body MATCHES 'wave -ibm' OR $key = 5")) == [2, 5]
    assert list(notes.keys(~kithdb.field("body").matches_plain("-ibm"))) == [2, 3]
    assert notes.search([9, 0, 0], 1, kithdb.field("body").matches("shock")).keys.tolist() == [2]


def test_a_score_is_lucenes(notes):
    lengths, idf = [6, 6, 11, 7], math.log(1 + (4 - 1 + 0.5) / (1 + 0.5))
    [hit] = notes.search_text("a")
    assert hit.score == pytest.approx(idf * 2 / (2 + 1.2 * (0.25 + 0.75 * 6 * 4 / sum(lengths))))
    assert notes.search_text("a", k1=1, b=0).scores.tolist() == pytest.approx([idf * 2 / 3])


def test_the_forms_of_the_hits(notes):
    hits = notes.search_hybrid([5, 0, 0], "東京 e_access", 5, metadata=["n"], snippet=30)
    assert hits.keys.tolist() == [3, 5, 4, 2, 1]
    assert hits.metadata[1] is None
    best, bare = hits[0], hits[1]
    assert (best.text.rank, best.vector.rank, best.vector.value) == (1, 3, 2.0)
    assert best.score == best.text.share + best.vector.share + best.boost
    assert (bare.text, bare.snippet) == (None, None)
    snippet = best.snippet
    assert [snippet.text[start:end] for start, end in snippet.matches] == ["東京", "E_ACCESS"]
    assert TEXTS[3][snippet.start :].startswith(snippet.text)
    assert "<b>" in snippet.text
    assert list(pickle.loads(pickle.dumps(hits))[:2]) == [best, bare]
    columns = ["key", "score", "text_score", "distance", "snippet", "n"]
    assert list(hits.to_pandas().columns) == hits.to_arrow().column_names == columns

    first = notes.search_text("shock ibm", 1)
    assert notes.search_text("shock ibm", after=first.cursor).keys.tolist() == [2, 4]
    assert notes.search_text("shock ibm", group_by="n").groups == [0]


def test_explain(notes):
    explained = notes.explain_hybrid([0, 0, 0], '"Shock waves" -sold')
    assert [(it.text, it.presence, it.records) for it in explained.terms] == [
        ('"shock wave"', "optional", 1),
        ("sold", "excluded", 1),
    ]
    assert explained.hits.keys.tolist() == [1, 2, 3, 5]
    assert [it.eligible for it in explained.vector_steps] == [4]
    assert "not excluded" in notes.explain_text("-sold").advice[0]


def test_mistakes_are_named(notes):
    for call, error, expected in [
        (lambda: notes.search_text(["a"]), TypeError, "a str"),
        (lambda: notes.search_text("a", recall=0.9), TypeError, "no option 'recall'"),
        (
            lambda: notes.search_text("a " * (kithdb.limits.query_terms + 1)),
            ValueError,
            "1024 terms",
        ),
        (lambda: notes.search_text("a", field="n"), ValueError, "add_text_index"),
        (lambda: notes.search_hybrid([1, 2], "a"), ValueError, "2"),
        (lambda: notes.search_hybrid([1, 2, 3], "a", fusion="rrf"), ValueError, "rank or score"),
        (lambda: notes.add_text_index("n", "elvish"), ValueError, "english"),
        (lambda: notes.drop_text_index("n"), ValueError, "no index"),
    ]:
        with pytest.raises(error, match=expected) as raised:
            call()
        assert isinstance(raised.value, kithdb.Error)
    notes.add_text_index("boyd", None)
    with pytest.warns(kithdb.FilterWarning, match="did you mean body"):
        notes.search_text("shock", field="boyd")


def test_the_command(notes, command):
    notes.drop_text_index("body")
    notes.close()
    assert command("index", "add", notes.path, "words", "text:field=body").returncode == 0

    def ask(*flags):
        return json.loads(command("search", notes.path, "--json", *flags).stdout)

    [hit] = ask("--text", "-sold ibm", "--snippet", "--field", "n")["hits"]
    assert hit["snippet"] == {"text": TEXTS[1], "start": 0, "matches": [[23, 26]]}
    both = ask(
        "--text", "shock", "--like", "5", "-k", "1", "--cursor", "--explain", "--candidates=9"
    )
    assert (both["hits"][0]["key"], both["hits"][0]["vector"]["rank"]) == (1, 5)
    assert both["plan"]["terms"][0]["records"] == 2
    assert ask("--text", "shock", "--like", "5", "--after", both["cursor"])["hits"][0]["key"] == 2
    table = command(
        "search", notes.path, "--text", "ibm-704", "--vector", "1,0,0", "--explain"
    ).stdout
    assert "by words" in table
    assert '"ibm 704"' in table
    assert "language:" in command("index", "kinds", "text").stdout
    for flags in [["--plain"], ["--text", "a", "--fusion", "score"], ["--text", "a", "--verify"]]:
        assert command("search", notes.path, *flags).returncode == 2
