"""`kithdb import STORE FILE.hdf5`, which only the wheel's command has."""

import json
import signal
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import get_args

from kithdb._results import Dtype, Metric
from kithdb.errors import Error
from kithdb.hdf5 import AnnFile


def run(arguments: list[str]) -> int:
    given = _parser().parse_args(arguments)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        print(_import(given))
    except (Error, KeyboardInterrupt) as error:
        message = str(error) or "interrupted; the unfinished work was dropped"
        print(f"error: {message}", file=sys.stderr)
        return 1
    return 0


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "kithdb import",
        description="Make a new store of an ann-benchmarks file's train set, keyed by row number",
        allow_abbrev=False,
    )
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("file", metavar="FILE.hdf5")
    parser.add_argument("--metric", choices=get_args(Metric), help="default: the file's")
    parser.add_argument("--dtype", choices=get_args(Dtype), default="f32")
    parser.add_argument("--index", default="graph", metavar="KIND[:name=value,...]")
    parser.add_argument("--threads", type=int, metavar="N")
    parser.add_argument(
        "--skip-zero-vectors", action="store_true", help="leave out the rows that cosine refuses"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _import(given: Namespace) -> str:
    with AnnFile(given.file) as file:
        made = file.create_store(
            given.store,
            given.metric,
            given.dtype,
            given.index,
            threads=given.threads,
            skip_zero_vectors=given.skip_zero_vectors,
        )
    if given.json:
        return json.dumps({"store": given.store, **asdict(made)})
    skipped = f"; left out {len(made.skipped):,} zero vectors" if made.skipped else ""
    shape = f"{made.dim} dimensions, {made.metric}"
    return f"imported {made.imported:,} rows into the new store {given.store} ({shape}){skipped}"
