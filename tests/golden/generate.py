"""Writes the golden stores of the current format version, as `python generate.py`.

Each is an archive with the folder `store`, and `expected.json`: the records according to a model,
some queries, and the hits of each index. An archive that exists is never written again, since it
stands for what users have stored. A new format version gets a new folder beside the old ones.
"""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kithdb

K = 5
EFFORTS = (20, 100)

Vectors = NDArray[np.float32]
Draw = Callable[[np.random.Generator, int, int], NDArray[Any]]


def normal(rng: np.random.Generator, rows: int, dim: int) -> NDArray[Any]:
    return rng.standard_normal((rows, dim))


def bits(rng: np.random.Generator, rows: int, dim: int) -> NDArray[Any]:
    """With no structure, so that `graph` takes 4-bit codes and a sweep."""
    return rng.integers(0, 2, (rows, dim))


def unsigned(rng: np.random.Generator, rows: int, dim: int) -> NDArray[Any]:
    return rng.integers(0, 256, (rows, dim))


def signed(rng: np.random.Generator, rows: int, dim: int) -> NDArray[Any]:
    return rng.integers(-128, 128, (rows, dim))


def repeats(rng: np.random.Generator, rows: int, dim: int) -> NDArray[Any]:
    """Of four intrinsic dimensions, so that `graph` and `opq` project them."""
    return np.tile(np.round(4 * rng.standard_normal((rows, 4))) / 4, dim // 4)


class Recorder:
    """A store, and beside it what it should hold."""

    def __init__(self, path: Path, draw: Draw, dim: int, **settings: Any) -> None:
        self.store = kithdb.create(path, dim, background=False, **settings)
        self.model: dict[int | str, tuple[list[float], dict[str, Any] | None]] = {}
        self.rng, self.draw = np.random.default_rng(dim), draw

    def vectors(self, rows: int) -> Vectors:
        """In sixteenths, which `f16` holds and zlib shrinks."""
        drawn = self.draw(self.rng, rows, self.store.dim)
        return np.asarray(np.round(16 * drawn) / 16, np.float32)

    def keys(self, numbers: Iterable[int]) -> list[Any]:
        if self.store.key_type == "int":
            return [2**64 - n if n % 50 == 1 else n for n in numbers]
        return [f"{'é漢'[: n % 3]}key {n}" for n in numbers]

    def write(
        self,
        how: Callable[..., object],
        numbers: range,
        described: bool = True,
        more: Callable[[int], dict[str, Any]] = lambda _: {},
    ) -> None:
        keys, vectors = self.keys(numbers), self.vectors(len(numbers))
        metadata = [describe(n) | more(n) if described and n % 4 else None for n in numbers]
        how(keys, vectors, metadata)
        self.model.update(zip(keys, zip(vectors.tolist(), metadata, strict=True), strict=True))

    def delete(self, numbers: range) -> None:
        self.store.delete(keys := self.keys(numbers))
        for key in keys:
            self.model.pop(key, None)


def describe(n: int) -> dict[str, Any]:
    return {"n": n, "half": n / 2 - 40, "odd": n % 2 == 1, "tags": [f"t{n % 5}"], "in": {"é": "ü"}}


def every_kind(it: Recorder) -> None:
    """Two segments with deleted rows, and commits that are only in the log."""
    for kind in kithdb.index_kinds():
        if kind != "graph":
            it.store.add_index(kind, kind)
    it.write(it.store.load, range(400))
    it.delete(range(0, 400, 11))
    it.write(it.store.load, range(390, 410), described=False)
    it.store.calibrate(it.vectors(30))
    it.write(it.store.put, range(405, 420))
    it.delete(range(5, 420, 41))
    it.write(it.store.put, range(2))


def closed(rows: int, *kinds: str) -> Callable[[Recorder], None]:
    def fill(it: Recorder) -> None:
        for kind in kinds:
            it.store.add_index(kind, kind)
        it.write(it.store.load, range(rows), described=False)
        it.write(it.store.put, range(rows - 2, rows + 2))
        it.store.close()

    return fill


def packed(it: Recorder) -> None:
    """A seeded index beside the graph, two segments with deleted rows, and a log."""
    it.store.add_index("small", "srs:seed=7")
    it.write(it.store.load, range(900))
    it.delete(range(0, 900, 11))
    it.write(it.store.load, range(890, 910), described=False)
    it.store.calibrate(it.vectors(30))
    it.write(it.store.put, range(905, 920))


def grown(it: Recorder) -> None:
    """An `srs` index that a merge has inserted rows into."""
    it.write(it.store.load, range(1500))
    it.delete(range(0, 1500, 4))
    it.write(it.store.put, range(1500, 2200))
    it.store.wait_idle()
    it.store.close()


def features(it: Recorder) -> None:
    """Properties, a segment with compressed metadata, one without, and a log."""
    it.store.set_properties({"model": "golden", "é": [1, 2**64 - 1]})
    it.write(it.store.load, range(400), more=long_fields)
    it.delete(range(0, 400, 11))
    it.write(it.store.load, range(390, 410))
    it.write(it.store.put, range(405, 420), more=long_fields)


def long_fields(n: int) -> dict[str, Any]:
    return {"text": f"{n} é\n" + "lorem " * (n % 9 * 50), "parts": [{"id": n % 7}, {"id": "top"}]}


def words(it: Recorder) -> None:
    """Two text indexes, over a segment with lists of several blocks, a small one, and a log."""
    it.store.add_text_index("body")
    it.store.add_text_index("tags", None)
    it.write(it.store.load, range(700), more=worded)
    it.delete(range(0, 700, 11))
    it.write(it.store.load, range(690, 710), more=worded)
    it.write(it.store.put, range(705, 720), more=worded)


def worded(n: int) -> dict[str, Any]:
    rare = ["Café's", "IBM-704", "東京都", "running", "runs", "E_ACCESS 3.14"][n % 6]
    return {"body": "Shock waves " * (n % 3) + f"w{n % 40} {rare} wave"}


TEXT_QUERIES = ["shock cafe w7", '"wave shock" -w2', "+ibm-704 w1*", "runn* 東京 e_access 3.14"]

STORES: dict[str, tuple[Callable[[Recorder], None], Draw, dict[str, Any]]] = {
    "l2-int-f32": (every_kind, normal, dict(dim=12)),
    "cosine-str-f16": (every_kind, normal, dict(dim=13, metric="cosine", keys="str", dtype="f16")),
    "dot-int-f16": (every_kind, normal, dict(dim=9, metric="dot", dtype="f16")),
    "swept": (closed(1500), bits, dict(dim=100, keys="str", index="graph:degree=4")),
    "projected": (closed(8200, "opq"), repeats, dict(dim=132, dtype="f16", index="graph:degree=8")),
    "features": (features, normal, dict(dim=12, keys="str")),
    "words": (words, normal, dict(dim=4)),
    "bits": (packed, bits, dict(dim=77, metric="hamming", dtype="bit")),
    "l2-u8": (packed, unsigned, dict(dim=20, dtype="u8")),
    "cosine-u8": (packed, unsigned, dict(dim=9, metric="cosine", dtype="u8", keys="str")),
    "dot-i8": (packed, signed, dict(dim=12, metric="dot", dtype="i8")),
    "grown": (grown, normal, dict(dim=6, index="srs:seed=1")),
}


def generate(name: str, scratch: Path) -> None:
    fill, draw, settings = STORES[name]
    it = Recorder(scratch / "live", draw, **settings)
    with it.store:
        fill(it)
        # Copied while it is open, unless `fill` has closed it: that is what a crash leaves.
        shutil.copytree(scratch / "live", (archive := scratch / "archive") / "store")
    with kithdb.open(archive / "store", read_only=True) as store:
        queries, info = it.vectors(20), store.info()
        properties = store.properties
        target = Path(__file__).parent / f"v{info.format_version}" / name
        hits = [
            [index, effort, store.search(queries, K, index=index, effort=effort).keys.tolist()]
            for index, spec in info.indexes.items()
            for effort in EFFORTS
            if not spec.startswith("text:")
        ]
        scores = {
            query: [[hit.key, hit.score] for hit in store.search_text(query, 30)]
            for query in (TEXT_QUERIES if "body" in info.indexes else [])
        }
    if target.with_suffix(".zip").exists():
        return
    expected = dict(settings=settings, indexes=info.indexes, calibration=info.calibration_queries)
    expected.update(records=[[key, *record] for key, record in sorted(it.model.items())])
    expected.update(queries=queries.tolist(), k=K, hits=hits, properties=properties, scores=scores)
    (archive / "expected.json").write_text(json.dumps(expected))
    print(shutil.make_archive(str(target), "zip", archive), info.segments[0].indexes)


if __name__ == "__main__":
    for name in STORES:
        with tempfile.TemporaryDirectory() as scratch:
            generate(name, Path(scratch))
