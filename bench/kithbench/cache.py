"""What is kept from one run to the next: the data sets, and each contender's index of each."""

import hashlib
import importlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import kithdb
from kithbench import dataset, store
from kithbench.dataset import Dataset, Metric, Vectors
from kithbench.log import log
from kithbench.peers import BUILD_THREADS, Peer
from kithbench.sources import SOURCES, Split
from kithdb import _kithdb


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._data = folder / "data"

    def offers(self, name: str) -> bool:
        return name in SOURCES or dataset.exists(self._data, name)

    def dataset(self, name: str, make: Callable[[], Split] | None = None) -> Dataset:
        if not dataset.exists(self._data, name):
            log.info("%s: making the data set, once", name)
            dataset.save(self._data, name, (make or SOURCES[name])())
        return Dataset(self._data, name)

    def queries(self, name: str, make: Callable[[], Vectors]) -> Vectors:
        """Queries that belong to no set."""
        file = self._data / f"{name}.query.npy"
        if not file.exists():
            log.info("%s: making the queries, once", name)
            self._data.mkdir(parents=True, exist_ok=True)
            draft = self._data / f"{name}.draft.npy"
            np.save(draft, make())
            draft.replace(file)
        queries: Vectors = np.load(file)
        return queries

    def texts(self, name: str, make: Callable[[], list[str]]) -> list[str]:
        file = self._data / f"{name}.json"
        if not file.exists():
            log.info("%s: gathering the texts, once", name)
            self._data.mkdir(parents=True, exist_ok=True)
            (draft := self._data / f"{name}.draft.json").write_text(json.dumps(make()))
            draft.replace(file)
        return list(json.loads(file.read_text()))

    def imported(self, data: Dataset) -> Path:
        """The set's store, made by one import of the installed build. It must not be changed."""
        if not self._store(data).exists():
            self.import_anew(data)
        return self._store(data)

    def import_anew(self, data: Dataset) -> float:
        """Replaces the set's store, and returns the seconds that the import took."""
        log.info("%s: importing", data.name)
        path = self._store(data)
        shutil.rmtree(path, ignore_errors=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in set(path.parent.parent.iterdir()) - {path.parent}:
            shutil.rmtree(stale)
        os.sync()  # Or the import's syncs would pay for what others left unwritten.
        with self.scratch() as draft:
            seconds = store.timed_build(draft, data)
            draft.rename(path)
        return seconds

    def _store(self, data: Dataset) -> Path:
        build = hashlib.sha256(Path(_kithdb.__file__).read_bytes()).hexdigest()[:16]
        return self._folder / "stores" / build / f"{data.base_name}.kith"

    def peer_file(self, data: Dataset, name: str) -> Path:
        return self._folder / "peers" / f"{data.base_name}.{name}"

    def built(self, data: Dataset, name: str, peer: Peer) -> Any:
        """The peer's index of the set."""
        if not self.peer_file(data, name).exists():
            self.build_anew(data, name, peer)
        return peer.load(self.peer_file(data, name), data.base.shape[1], data.metric)

    def build_anew(self, data: Dataset, name: str, peer: Peer) -> float:
        """Replaces the peer's index, and returns the seconds that it took to build in memory."""
        log.info("%s: building %s", data.name, name)
        importlib.import_module(peer.module)
        start = perf_counter()
        index = peer.build(data.base, data.metric)
        seconds, file = perf_counter() - start, self.peer_file(data, name)
        file.parent.mkdir(exist_ok=True)
        shutil.rmtree(file, ignore_errors=True)  # Some peers save a folder.
        with self.scratch() as draft:
            peer.save(index, draft)
            draft.replace(file)
        return seconds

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
