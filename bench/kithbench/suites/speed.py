"""Build time and search speed beside other nearest-neighbour libraries."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from kithbench import plot, report, sources, targets, texts
from kithbench.arguments import add_names, add_rounds, add_sets
from kithbench.cache import Cache
from kithbench.dataset import Dataset
from kithbench.measure import measure
from kithbench.peers import PEERS
from kithbench.report import Section


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_sets(parser, cache)
    add_names(parser, "--peers", PEERS, "all")
    parser.add_argument(
        "--only-built", action="store_true", help="skip the peers whose index is not in the cache"
    )
    timed = "timed builds of kithdb and hnswlib; with 0, the cached ones serve (default: 1)"
    parser.add_argument("--build-rounds", type=int, default=1, metavar="N", help=timed)
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="also draw the curves")
    asked = f"NQ-open.dev.jsonl; adds the set {sources.ASKED}"
    parser.add_argument("--natural-questions", type=Path, metavar="FILE", help=asked)
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    results = []
    for data in _datasets(cache, arguments.sets, arguments.natural_questions):
        peers = {
            peer: PEERS[peer]
            for peer in arguments.peers
            if not arguments.only_built or cache.peer_file(data, peer).exists()
        }
        build_rounds = max(arguments.build_rounds, 0) if data.name == data.base_name else 0
        result = measure(cache, data, peers, build_rounds, arguments.rounds)
        results.append(result)
        yield Section(report.describe(result), result, list(targets.verdicts(result)))
    if arguments.plots:
        # The real questions come last, and are what the README shows.
        alone = results[-1 if arguments.natural_questions else 0]
        plot.draw([alone], arguments.plots / f"{alone.name}.svg")
        plot.draw(results, arguments.plots / "curves.svg")
    yield Section.of(
        "All sets", [report.overview(results)], None, [*targets.search_verdicts(results)]
    )


def _datasets(cache: Cache, names: list[str], questions: Path | None) -> Iterator[Dataset]:
    yield from map(cache.dataset, names)
    if questions:
        base = cache.dataset("wordnet").base
        yield cache.dataset(
            sources.ASKED, lambda: (base, sources.embed(texts.questions(questions)))
        )
