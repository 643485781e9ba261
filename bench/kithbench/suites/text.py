"""Searching by words and by both, beside tantivy and LanceDB: relevance, speed, size and growth."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

import kithdb
from kithbench import command, passages, sources, text_peers, texts
from kithbench.arguments import add_names, add_rounds, positive
from kithbench.cache import Cache
from kithbench.dataset import K, Vectors
from kithbench.log import log
from kithbench.measure import Comparison
from kithbench.race import OURS
from kithbench.report import Section, cell, table
from kithbench.rounds import alternate, seconds
from kithbench.targets import Verdict
from kithbench.text_peers import PEERS, Engine, bare

QUERIES = 300
BUDGET = "200MB"


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    parser.add_argument("--cranfield", type=Path, metavar="FOLDER", help="measures relevance")
    described = "NQ-open.dev.jsonl; measures speed, size and growth"
    parser.add_argument("--natural-questions", type=Path, metavar="FILE", help=described)
    parser.add_argument("--passages", type=positive, metavar="N", help="use only so many")
    add_names(parser, "--peers", PEERS, "all")
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    if not (arguments.cranfield or arguments.natural_questions):
        raise SystemExit("give --cranfield FOLDER, --natural-questions FILE or both")
    if arguments.cranfield:
        yield _relevance(cache, arguments.cranfield, arguments.peers)
    if arguments.natural_questions:
        corpus = cache.texts("passages", passages.read)
        vectors = cache.queries("passages", lambda: passages.embed(corpus))[: arguments.passages]
        corpus = corpus[: arguments.passages]
        with _engines(cache, corpus, vectors, arguments.peers) as engines:
            yield _speed(engines, corpus, arguments.natural_questions, arguments.rounds)
        yield _growth(cache, corpus)


@contextmanager
def _engines(
    cache: Cache, corpus: Sequence[str], vectors: Vectors, peers: Sequence[str]
) -> Iterator[dict[str, Engine]]:
    with ExitStack() as folders:
        engines = {}
        for name in [OURS, *peers]:
            log.info("indexing %d texts in %s", len(corpus), name)
            build = PEERS.get(name, text_peers.ours)
            engines[name] = build(folders.enter_context(cache.scratch()), corpus, vectors)
        yield engines


def ndcg(found: Sequence[int], gains: Mapping[int, int]) -> float:
    def gain(each: Sequence[int]) -> float:
        return float(sum(it / np.log2(rank + 2) for rank, it in enumerate(each[:K])))

    return gain([gains.get(row, 0) for row in found]) / gain(sorted(gains.values(), reverse=True))


def _relevance(cache: Cache, folder: Path, peers: Sequence[str]) -> Section:
    abstracts, questions = texts.cranfield_abstracts(folder), texts.cranfield_questions(folder)
    both = cache.queries(
        "cranfield-whole", lambda: sources.embed(abstracts + questions).astype(np.float32)
    )
    vectors, asked = both[: len(abstracts)], both[len(abstracts) :]
    judgements = texts.cranfield_judgements(folder)

    def measure(search: Callable[[Vectors, str], Sequence[int]]) -> float:
        found = map(search, asked, map(bare, questions))
        return fmean(map(ndcg, found, judgements))

    figures = {"vectors alone": measure(lambda vector, _: np.argsort(-vectors @ vector).tolist())}
    with _engines(cache, abstracts, vectors, peers) as engines:
        for name, engine in engines.items():
            figures[f"{name}, words"] = measure(partial(_by_words, engine))
            if engine.hybrid:
                figures[f"{name}, hybrid"] = measure(engine.hybrid)
    verdicts = []
    for peer, kind, slack in [("tantivy", "words", 0.01), ("lancedb", "hybrid", 0.0)]:
        if peer in peers:
            own, theirs = figures[f"{OURS}, {kind}"], figures[f"{peer}, {kind}"]
            target, found = (
                f"nDCG@10 of {kind} is {peer}'s less {slack}",
                f"{own:.3f} to {theirs:.3f}",
            )
            verdicts.append(Verdict(target, "cranfield", found, own >= theirs - slack))
    text = table(["", "nDCG@10"], [[name, f"{figure:.3f}"] for name, figure in figures.items()])
    return Section.of("Cranfield", [text], figures, verdicts)


def _by_words(engine: Engine, _: Vectors, query: str) -> Sequence[int]:
    return engine.words(query)


def families(corpus: Sequence[str], natural_questions: Path) -> dict[str, list[str]]:
    """Real questions and names, and pairs of words that follow each other in the passages."""
    words = (re.findall(r"[a-z]+ [a-z]+", text) for text in corpus[: 10 * QUERIES])
    pairs = [found[len(found) // 2] for found in words if found][:QUERIES]
    return {
        "questions": [bare(it) for it in texts.questions(natural_questions)][:QUERIES],
        "names": [name for it in texts.names(natural_questions) if (name := bare(it))][:QUERIES],
        "one word": [pair.split()[1] for pair in pairs],
        "+both +words": [f"+{pair.replace(' ', ' +')}" for pair in pairs],
        "phrases": [f'"{pair}"' for pair in pairs],
    }


def _speed(
    engines: Mapping[str, Engine], corpus: Sequence[str], natural_questions: Path, rounds: int
) -> Section:
    def rate(search: Callable[..., object], *columns: Sequence[object]) -> float:
        return len(columns[0]) / seconds(lambda: list(map(search, *columns)))

    name, asked = f"{len(corpus):,} passages", families(corpus, natural_questions)
    trials = {
        family: {it: partial(rate, engines[it].words, queries) for it in engines if it != "lancedb"}
        for family, queries in asked.items()
    }
    both = list(passages.embed(asked["questions"])), asked["questions"]
    trials["hybrid"] = {
        it: partial(rate, own.hybrid, *both) for it, own in engines.items() if own.hybrid
    }
    rates, verdicts = {}, []
    for family, contenders in trials.items():
        log.info("searching for %s", family)
        alternate(contenders, 1)  # To fill the caches.
        rates[family] = Comparison.of(alternate(contenders, rounds))
        for peer, ratio in rates[family].ratios.items():
            least = 10 if family == "hybrid" else 1
            verdicts.append(
                Verdict(f"{least}x as fast as {peer}", family, f"{ratio:.2f}x", ratio >= least)
            )
    if "tantivy" in engines:
        ratio = engines[OURS].text_bytes / engines["tantivy"].text_bytes
        verdicts.append(
            Verdict("At most 1.25x tantivy's size", name, f"{ratio:.2f}x", ratio <= 1.25)
        )
    lines = [
        [f"{it}, queries/s", *(cell(rates[it], own, ",.0f", "-") for own in engines)]
        for it in rates
    ]
    lines.append(["Text index, MB", *(f"{it.text_bytes / 1e6:.1f}" for it in engines.values())])
    lines.append(["Its build, s", *(f"{it.text_seconds:.1f}" for it in engines.values())])
    title = f"{name}, {sum(map(len, corpus)) / 1e6:.0f} MB"
    return Section.of(title, [table(["", *engines], lines)], rates, verdicts)


def _growth(cache: Cache, corpus: Sequence[str]) -> Section:
    """Ten times the text, as more records and as longer ones."""
    cases = {
        "A tenth of the passages": corpus[: len(corpus) // 10],
        "The passages": corpus,
        "Each joined to the next nine": [
            " ".join(corpus[at : at + 10]) for at in range(len(corpus))
        ],
    }
    figures = {}
    for name, own in cases.items():
        log.info("indexing: %s", name)
        with cache.scratch() as path:
            with kithdb.create(path, 1, index="flat") as store:
                store.load(range(len(own)), np.zeros((len(own), 1)), ({"body": it} for it in own))
            line = ["index", "add", str(path), "words", "text:field=body", "--memory", BUDGET]
            figures[name] = (sum(map(len, own)) / 1e6, *command.watch(*line))
    lines = [[name, *(f"{it:,.1f}" for it in own)] for name, own in figures.items()]
    text = table(["", "Text, MB", "Seconds", "Peak memory, MiB"], lines)
    return Section.of(f"Indexing within {BUDGET}", [text], figures, [])
