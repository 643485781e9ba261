"""What is kept from one run to the next: the data sets, and a kithdb store of each."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

import kithdb
from kithbench import dataset, store
from kithbench.dataset import Dataset, Vectors
from kithbench.measure import log
from kithbench.peers import BUILD_THREADS
from kithbench.sources import SOURCES
from kithdb import _kithdb

Metric = Literal["l2", "cosine", "dot"]


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._data = folder / "data"

    def offers(self, name: str) -> bool:
        return name in SOURCES or dataset.exists(self._data, name)

    def dataset(self, name: str) -> Dataset:
        if not dataset.exists(self._data, name):
            log.info("%s: making the data set, once", name)
            dataset.save(self._data, name, SOURCES[name]())
        return Dataset(self._data, name)

    def queries(self, name: str, make: Callable[[], Vectors]) -> Vectors:
        """Queries that belong to no set."""
        file = self._data / f"{name}.query.npy"
        if not file.exists():
            log.info("%s: making the queries, once", name)
            draft = self._data / f"{name}.draft.npy"
            np.save(draft, make())
            draft.replace(file)
        queries: Vectors = np.load(file)
        return queries

    def imported(self, data: Dataset) -> Path:
        """The set's l2 store, made by one import of the installed build. It must not be changed."""
        build = hashlib.sha256(Path(_kithdb.__file__).read_bytes()).hexdigest()[:16]
        path = self._folder / "stores" / build / f"{data.name}.kith"
        if not path.exists():
            log.info("%s: importing, once for this build", data.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            for stale in set(path.parent.parent.iterdir()) - {path.parent}:
                shutil.rmtree(stale)
            with self.scratch() as draft:
                store.timed_build(draft, data)
                draft.rename(path)
        return path

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A path for a store or a file that is removed afterwards."""
        # Not in the system's temporary folder, which may be in memory, where a sync costs nothing.
        with tempfile.TemporaryDirectory(dir=self._folder, prefix="store-") as folder:
            yield Path(folder, "scratch.kith")

    @contextmanager
    def copy(self, data: Dataset) -> Iterator[Path]:
        """A copy of the imported store, which may be changed."""
        with self.scratch() as path:
            shutil.copytree(self.imported(data), path)
            os.sync()  # Or the first timed sync would pay for the copy.
            yield path

    @contextmanager
    def empty(
        self, dim: int, metric: Metric = "l2", background: bool = True
    ) -> Iterator[kithdb.Store]:
        with (
            self.scratch() as path,
            kithdb.create(path, dim, metric, threads=BUILD_THREADS, background=background) as made,
        ):
            yield made

    @contextmanager
    def fresh(
        self,
        vectors: Vectors,
        metric: Metric = "l2",
        metadata: Iterable[Mapping[str, Any]] | None = None,
    ) -> Iterator[kithdb.Store]:
        """One import of these vectors, keyed by their row numbers."""
        with self.empty(vectors.shape[1], metric) as made:
            made.load(range(len(vectors)), vectors, metadata)
            yield made
