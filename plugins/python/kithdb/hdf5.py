"""The HDF5 files of ann-benchmarks. This needs h5py, which the extra `kithdb[hdf5]` brings.

with AnnFile("glove-25-angular.hdf5") as file:
    file.create_store("glove.kith")
    queries, neighbours = file.queries(), file.neighbours()
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from kithdb._open import create
from kithdb._results import Dtype, Metric, Watcher
from kithdb._vectors import floats
from kithdb.errors import ArgumentError, Error, NotFoundError

__all__ = ["AnnFile", "Created"]

BLOCK_BYTES = 16 << 20
METRICS: dict[str, Metric] = {
    "euclidean": "l2",
    "angular": "cosine",
    "cosine": "cosine",
    "normalized": "cosine",
    "dot": "dot",
    "ip": "dot",
    "hamming": "hamming",
}


@dataclass(frozen=True, slots=True)
class Created:
    """The store that was made of a file."""

    dim: int
    metric: Metric
    imported: int
    skipped: list[int]
    """The rows that were left out as zero vectors."""


class AnnFile:
    """A file with a `train` set, and usually `test` queries with their true `neighbors`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        with self._naming_the_file():
            self._file = h5py.File(self.path, "r")

    @property
    def metric(self) -> Metric:
        """The metric that the file's `distance` attribute stands for."""
        with self._naming_the_file():
            distance = self._file.attrs.get("distance")
            name = distance.decode(errors="replace") if isinstance(distance, bytes) else distance
            if (metric := METRICS.get(str(name).lower())) is None:
                raise ArgumentError(
                    f"its distance is {name!r}, not one of {', '.join(METRICS)}; "
                    "choose the metric yourself (--metric, or metric=)"
                )
            return metric

    def queries(self) -> NDArray[np.float32]:
        """The `test` set, with a query in each row."""
        with self._naming_the_file():
            return floats("test", self._matrix("test")[:])

    def neighbours(self) -> NDArray[Any]:
        """For each query the keys of its true neighbours, nearest first."""
        with self._naming_the_file():
            return np.asarray(self._matrix("neighbors"))

    def create_store(
        self,
        path: str | PathLike[str],
        metric: Metric | None = None,
        dtype: Dtype = "f32",
        index: str = "graph",
        *,
        threads: int | None = None,
        skip_zero_vectors: bool = False,
        progress: Watcher = None,
    ) -> Created:
        """Stream the `train` set into a new store, keyed by row number. A failure leaves no store.

        The arguments are those of `kithdb.create`, and `metric` is the file's unless told. Some
        angular sets hold zero vectors, which cosine refuses unless told to skip them. Under
        "hamming" each element is one bit.
        """
        with self._naming_the_file():
            train = self._matrix("train")
        dim, metric, skipped = train.shape[1], metric or self.metric, list[int]()
        blocks = _blocks(train)
        if metric == "cosine":
            blocks = _without_zero_vectors(blocks, skipped if skip_zero_vectors else None)
        was_there = Path(path).exists()
        dtype = "bit" if (metric, dtype) == ("hamming", "f32") else dtype
        store = create(path, dim, metric, "int", dtype, index, threads=threads)
        try:
            with store, self._naming_the_file():
                imported = store.load_blocks(blocks, progress=progress)
        except BaseException:
            # `create` takes only an empty folder, so all that is in it is ours.
            _clear(store.path, keep_folder=was_there)
            raise
        return Created(dim, metric, imported.records, skipped)

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __enter__(self) -> "AnnFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<kithdb.hdf5.AnnFile {str(self.path)!r}{'' if self._file else ': closed'}>"

    def _matrix(self, name: str) -> h5py.Dataset:
        if not self._file:
            raise ArgumentError("it is closed; open it again")
        found = self._file.get(name)
        if not isinstance(found, h5py.Dataset):
            raise ArgumentError(f"it has no data set {name!r}, only {list(self._file)}")
        if found.ndim != 2 or found.dtype.kind not in "biuf":
            raise ArgumentError(
                f"{name} must be a matrix of numbers, not {found.dtype.name} shaped {found.shape}"
            )
        if not _is_written(found):
            raise ArgumentError(
                f"{name} claims the shape {found.shape}, but was not written in full; "
                "make or fetch the file again"
            )
        return found

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except ArgumentError as error:
            raise ArgumentError(f"{self.path}: {error}") from None
        except Error:
            raise
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {self.path}") from None
        except OSError as error:
            raise ArgumentError(f"{self.path} cannot be read as HDF5: {error}") from None


_Block = tuple[NDArray[np.int64], NDArray[np.float32]]


def _blocks(train: h5py.Dataset) -> Iterator[_Block]:
    rows, dim = train.shape
    step = max(BLOCK_BYTES // (4 * dim), 1)
    for start in range(0, rows, step):
        vectors = floats("train", train[start : start + step])
        yield np.arange(start, start + len(vectors)), vectors


def _without_zero_vectors(blocks: Iterator[_Block], skipped: list[int] | None) -> Iterator[_Block]:
    """Notes their rows in `skipped`, or without that list refuses them."""
    for keys, vectors in blocks:
        has_direction = vectors.any(axis=1)
        zero_rows = keys[~has_direction].tolist()
        if skipped is not None:
            skipped += zero_rows
        elif zero_rows:
            raise ArgumentError(
                f"row {zero_rows[0]} of train is a zero vector, which has no direction under "
                "cosine; leave such rows out with --skip-zero-vectors, or skip_zero_vectors=True"
            )
        yield (keys[has_direction], vectors[has_direction]) if zero_rows else (keys, vectors)


def _is_written(data: h5py.Dataset) -> bool:
    """HDF5 answers with zeros for the parts that were never written."""
    if data.chunks is None:
        return bool(data.id.get_storage_size() >= data.nbytes)
    chunks = math.prod(-(-size // step) for size, step in zip(data.shape, data.chunks, strict=True))
    return bool(data.id.get_num_chunks() >= chunks)


def _clear(folder: Path, keep_folder: bool) -> None:
    for file in folder.iterdir():
        file.unlink()
    if not keep_folder:
        folder.rmdir()
