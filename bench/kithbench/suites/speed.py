"""Build time and search speed beside other nearest-neighbour libraries."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from kithbench import plot, report, targets
from kithbench.arguments import add_names, add_rounds, add_sets
from kithbench.cache import Cache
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
    add_rounds(parser, 5)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    results = []
    for name in arguments.sets:
        data = cache.dataset(name)
        peers = {
            peer: PEERS[peer]
            for peer in arguments.peers
            if not arguments.only_built or cache.peer_file(data, peer).exists()
        }
        result = measure(cache, data, peers, max(arguments.build_rounds, 0), arguments.rounds)
        results.append(result)
        yield Section(report.describe(result), result, list(targets.verdicts(result)))
    if arguments.plots:
        plot.draw(results[:1], arguments.plots / f"{results[0].name}.svg")
        plot.draw(results, arguments.plots / "curves.svg")
    yield Section.of(
        "All sets", [report.overview(results)], None, [*targets.search_verdicts(results)]
    )
