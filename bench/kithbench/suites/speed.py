"""Build time and search speed beside other nearest-neighbour libraries."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from kithbench import report, targets
from kithbench.arguments import add_names, add_rounds, add_sets, positive
from kithbench.cache import Cache
from kithbench.measure import measure
from kithbench.peers import PEERS
from kithbench.report import Section


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_sets(parser, cache)
    add_names(parser, "--peers", PEERS, "hnswlib")
    parser.add_argument(
        "--build-rounds", type=positive, default=1, metavar="N", help="builds of each (default: 1)"
    )
    add_rounds(parser, 7)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    peers = {name: PEERS[name] for name in arguments.peers}
    for name in arguments.sets:
        data = cache.dataset(name)
        with cache.scratch() as path:
            result = measure(data, peers, path, arguments.build_rounds, arguments.rounds)
        yield Section(report.describe(result), result, list(targets.verdicts(result)))
