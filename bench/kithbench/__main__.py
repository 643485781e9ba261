"""Measure kithdb beside other nearest-neighbour libraries, and check it against its targets."""

import argparse
import json
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from kithbench import dataset, machine, report, targets
from kithbench.measure import Result, log, measure
from kithbench.peers import PEERS, Peer
from kithbench.sources import SOURCES


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    setting = machine.describe(peer.package for peer in arguments.peers.values())
    print(", ".join(f"{name}: {value}" for name, value in setting.items()), end="\n\n")

    results: list[Result] = []
    verdicts: list[targets.Verdict] = []
    for name in arguments.sets:
        results.append(run(name, arguments))
        verdicts.extend(targets.verdicts(results[-1]))
        print(report.describe(results[-1]), flush=True)
        # After every set, so that an interrupted run keeps what it measured.
        if arguments.json:
            document = {"machine": setting, "sets": results, "targets": verdicts}
            arguments.json.write_text(json.dumps(document, default=asdict, indent=2) + "\n")
    print(report.summarise(verdicts))


def run(name: str, arguments: argparse.Namespace) -> Result:
    folder = arguments.cache / "data"
    if not dataset.exists(folder, name):
        log.info("%s: making the data set, once", name)
        dataset.save(folder, name, SOURCES[name]())
    data = dataset.Dataset(folder, name)
    # Not in the system's temporary folder, which may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir=arguments.cache, prefix="store-") as scratch:
        path = Path(scratch, f"{name}.kith")
        return measure(data, arguments.peers, path, arguments.build_rounds, arguments.rounds)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    add = parser.add_argument
    add("sets", nargs="*", default=[*SOURCES], metavar="SET", help=f"default: {' '.join(SOURCES)}")
    add(
        "--peers",
        type=peers,
        default="hnswlib",
        help=f"all, none, or some of {','.join(PEERS)} (default: %(default)s)",
    )
    add("--build-rounds", type=positive, default=1, metavar="N", help="builds of each (default: 1)")
    add("--rounds", type=positive, default=7, metavar="N", help="timings of each (default: 7)")
    add("--json", type=Path, metavar="FILE", help="also write every figure to this file")
    add("--cache", type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args(argv)

    for name in arguments.sets:
        if name not in SOURCES and not dataset.exists(arguments.cache / "data", name):
            parser.error(f"unknown set {name!r}; choose from: {', '.join(SOURCES)}")
    if arguments.json and not arguments.json.parent.is_dir():
        parser.error(f"--json: there is no folder {arguments.json.parent}")
    return arguments


def peers(text: str) -> dict[str, Peer]:
    names = {"all": list(PEERS), "none": []}.get(text, text.split(","))
    if unknown := [name for name in names if name not in PEERS]:
        choices = ", ".join(["all", "none", *PEERS])
        raise argparse.ArgumentTypeError(f"unknown peer {unknown[0]!r}; choose from: {choices}")
    return {name: PEERS[name] for name in names}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, not {text!r}")
    return int(text)


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X")
    log.setLevel(logging.INFO)
    main()
