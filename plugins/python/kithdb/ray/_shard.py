"""The actor that serves one store."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import kithdb

T = TypeVar("T")


class Shard:
    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        self._path, self._options = path, options
        self._store: kithdb.Store | None = None
        self._opening = Lock()
        # One shard may well lack a field that others have.
        warnings.simplefilter("ignore", kithdb.FilterWarning)

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Calls `work` with the store. After a restart, opening that replays its log."""
        store = self._open()
        try:
            return work(store, *arguments)
        except (kithdb.OutcomeUnknownError, kithdb.PoisonedError):
            # The store takes no more writes until it has been opened again.
            with suppress(kithdb.Error):
                store.close()
            raise

    def close(self) -> None:
        with self._opening:
            if self._store is not None:
                self._store.close()

    def _open(self) -> kithdb.Store:
        # Not in the constructor, whose errors Ray would report as the death of the actor.
        with self._opening:
            if self._store is None or self._store.closed:
                self._store = kithdb.open(self._path, **self._options)
            return self._store
