"""Several puts and deletes as one commit."""

from numpy.typing import ArrayLike

from kithdb import _convert
from kithdb._convert import Keys, Metadata
from kithdb._kithdb import Changes
from kithdb.errors import ClosedError


class Batch:
    """Puts and deletes that are applied in order, all or none. `Store.batch` makes one."""

    def __init__(self) -> None:
        self._changes: Changes | None = Changes()

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add records as `Store.put` does. They are copied now, and checked at the commit."""
        self._pending().put(_convert.columns(keys, vectors, metadata))

    def delete(self, keys: Keys) -> None:
        """Remove records as `Store.delete` does."""
        self._pending().delete(_convert.items(keys))

    def __repr__(self) -> str:
        state = "ended" if self._changes is None else f"{len(self._changes)} changes"
        return f"<kithdb.Batch: {state}>"

    def _pending(self) -> Changes:
        if self._changes is None:
            raise ClosedError("the batch has ended; use it inside its `with` block")
        return self._changes

    def _end(self) -> Changes:
        changes, self._changes = self._pending(), None
        return changes
