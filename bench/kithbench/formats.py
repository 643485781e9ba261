"""Writing one matrix in each format that the command reads."""

import gzip
import json
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from safetensors.numpy import save_file

from kithbench.dataset import Vectors

Writer = Callable[[Path, Vectors], object]


def _fvecs(path: Path, vectors: Vectors) -> None:
    dims = np.full((len(vectors), 1), vectors.shape[1], np.int32)
    np.hstack([dims, vectors.view(np.int32)]).tofile(path)


def _fbin(path: Path, vectors: Vectors) -> None:
    with path.open("wb") as file:
        np.array(vectors.shape, np.uint32).tofile(file)
        vectors.tofile(file)


def _table(vectors: Vectors) -> pa.Table:
    lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
    return pa.table({"id": np.arange(len(vectors)), "embedding": lists})


def _arrow(path: Path, vectors: Vectors) -> None:
    table = _table(vectors)
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table, max_chunksize=10_000)


def _objects(vectors: Vectors) -> Iterator[str]:
    for key, row in enumerate(vectors):
        yield json.dumps({"id": key, "embedding": row.astype(float).round(6).tolist()})


def _json_lines(path: Path, vectors: Vectors) -> None:
    with path.open("w") as file:
        file.writelines(f"{row}\n" for row in _objects(vectors))


def _json_array(path: Path, vectors: Vectors) -> None:
    with path.open("w") as file:
        file.writelines(f"{',' if at else '['}{row}" for at, row in enumerate(_objects(vectors)))
        file.write("]")


def _csv(path: Path, vectors: Vectors) -> None:
    header = ",".join(f"d{at}" for at in range(vectors.shape[1]))
    np.savetxt(path, vectors, "%.6f", ",", header=header, comments="")


def _words(path: Path, vectors: Vectors) -> None:
    line = "w%d" + " %.6f" * vectors.shape[1] + "\n"
    with path.open("w") as file:
        file.writelines(line % (key, *row.tolist()) for key, row in enumerate(vectors))


def _packed(write: Writer, zstd: bool) -> Writer:
    def write_packed(path: Path, vectors: Vectors) -> None:
        plain = path.with_suffix("")
        write(plain, vectors)
        with (
            plain.open("rb") as source,
            pa.CompressedOutputStream(path, "zstd") if zstd else gzip.open(path, "wb", 1) as sink,
        ):
            shutil.copyfileobj(source, sink)
        plain.unlink()

    return write_packed


WRITERS: dict[str, Writer] = {
    "npy": np.save,
    "npz": np.savez_compressed,
    "safetensors": lambda path, vectors: save_file({"vectors": vectors}, path),
    "fvecs": _fvecs,
    "fvecs.gz": _packed(_fvecs, zstd=False),
    "fbin": _fbin,
    "parquet": lambda path, vectors: pq.write_table(_table(vectors), path),
    "arrow": _arrow,
    "jsonl": _json_lines,
    "json": _json_array,
    "json.zst": _packed(_json_array, zstd=True),
    "csv": _csv,
    "vec": _words,
}
