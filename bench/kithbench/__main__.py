"""Measure kithdb, and check it against its targets. With no suite named, `speed` runs."""

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from kithbench import machine, report
from kithbench.cache import Cache
from kithbench.log import log
from kithbench.suites import (
    audit,
    awkward,
    churn,
    contract,
    durability,
    elements,
    files,
    filters,
    growth,
    ingest,
    metadata,
    namesakes,
    neighbours,
    overhead,
    rocksdb,
    scale,
    sharing,
    shift,
    speed,
    sqlite,
    stalls,
    study,
    sweeps,
    text,
)
from kithbench.targets import Verdict

SUITES = {
    "speed": speed,
    "awkward": awkward,
    "ingest": ingest,
    "growth": growth,
    "scale": scale,
    "study": study,
    "sweeps": sweeps,
    "namesakes": namesakes,
    "elements": elements,
    "durability": durability,
    "stalls": stalls,
    "contract": contract,
    "shift": shift,
    "audit": audit,
    "filters": filters,
    "metadata": metadata,
    "neighbours": neighbours,
    "text": text,
    "sharing": sharing,
    "churn": churn,
    "files": files,
    "overhead": overhead,
    "rocksdb": rocksdb,
    "sqlite": sqlite,
}


def main(argv: Sequence[str]) -> None:
    cache, arguments = parse(argv)
    setting = machine.describe()
    print(", ".join(f"{name}: {value}" for name, value in setting.items()), end="\n\n")

    figures: list[object] = []
    verdicts: list[Verdict] = []
    for section in SUITES[arguments.suite].run(cache, arguments):
        figures.append(section.figures)
        verdicts.extend(section.verdicts)
        print(section.text, flush=True)
        # After every section, so that an interrupted run keeps what it measured.
        if arguments.json:
            document = {"machine": setting, "sets": figures, "targets": verdicts}
            arguments.json.write_text(json.dumps(document, default=asdict, indent=2) + "\n")
    print(report.summarise(verdicts))


def parse(argv: Sequence[str]) -> tuple[Cache, argparse.Namespace]:
    # The cache comes first, because it says which sets there are.
    launcher = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    launcher.add_argument("--cache", type=Path, required=True)
    given, rest = launcher.parse_known_args(argv)
    cache = Cache(given.cache)

    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    subparsers = parser.add_subparsers(dest="suite", metavar="SUITE")
    for name, suite in SUITES.items():
        subparser = subparsers.add_parser(name, help=suite.__doc__, description=suite.__doc__)
        suite.add_arguments(subparser, cache)
        subparser.add_argument("--json", type=Path, metavar="FILE", help="also write every figure")
    is_named = rest and rest[0] in (*SUITES, "-h", "--help")
    arguments = parser.parse_args(rest if is_named else ["speed", *rest])
    if arguments.json and not arguments.json.parent.is_dir():
        parser.error(f"--json: there is no folder {arguments.json.parent}")
    return cache, arguments


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X")
    log.setLevel(logging.INFO)
    main(sys.argv[1:])
