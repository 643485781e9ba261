"""Several changes as one commit."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from kithdb import _convert
from kithdb._convert import Keys, Metadata
from kithdb._kithdb import Changes, Filter, Reader
from kithdb.errors import ClosedError


class Batch:
    """Changes that are applied in order, all or none. `Store.batch` makes one."""

    def __init__(self, store: Reader) -> None:
        self._store = store
        self._changes: Changes | None = Changes()

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add records as `Store.put` does. They are copied now, and checked at the commit."""
        columns = _convert.columns(self._store.dtype, keys, vectors, metadata)
        self._pending().put(self._store, columns)

    def delete(self, keys: Keys) -> None:
        """Remove records as `Store.delete` does."""
        self._pending().delete(_convert.items(keys))

    def delete_where(self, filter: str | Filter) -> None:
        """Remove every record that matches `filter` at this point of the batch."""
        self._pending().delete_where(filter)

    def set_metadata(self, keys: Keys, metadata: Metadata) -> None:
        """Replace metadata as `Store.set_metadata` does."""
        listed = _convert.items(keys)
        self._pending().set_metadata(listed, _convert.metadata_of_keys(metadata, len(listed)))

    def update_metadata(self, keys: Keys, patch: Metadata) -> None:
        """Change some fields as `Store.update_metadata` does."""
        listed = _convert.items(keys)
        self._pending().update_metadata(listed, _convert.patches_of_keys(patch, len(listed)))

    def update_where(self, filter: str | Filter, patch: Mapping[str, Any]) -> None:
        """Change some fields of every record that matches `filter` at this point of the batch."""
        self._pending().update_where(filter, _convert.patch_json("patch", patch))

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
