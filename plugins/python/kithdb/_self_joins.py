"""The store against itself."""

from collections.abc import Iterator
from os import PathLike
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from kithdb import _hits
from kithdb._files import Exported
from kithdb._kithdb import Filter, Hits, Neighbours, Reader, Request
from kithdb._options import Effort, Shown, Unpack, checked
from kithdb._results import Watcher


class SelfJoins(Reader):
    """With a filter, both the records and their neighbours are those that match."""

    def neighbours(
        self,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        metadata: Shown = False,
        progress: Watcher = None,
        **effort: Unpack[Effort],
    ) -> tuple[NDArray[Any], Hits]:
        """Every record's key in order, and a row of hits for each: its `k` nearest others.

        The arguments are those of `search`, and a recall holds for the mean over all records.
        """
        request = Request(k, filter, index, threads, metadata=metadata, **checked(effort, Effort))
        keys, hits = zip(*self._blocks(self._neighbours(request, progress), progress), strict=True)
        return np.concatenate(keys), _hits.stacked(hits)

    def neighbour_blocks(
        self,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        metadata: Shown = False,
        progress: Watcher = None,
        **effort: Unpack[Effort],
    ) -> Iterator[tuple[NDArray[Any], Hits]]:
        """`neighbours` a block of records at a time, within the memory budget."""
        request = Request(k, filter, index, threads, metadata=metadata, **checked(effort, Effort))
        blocks = self._blocks(self._neighbours(request, progress), progress)
        return (block for block in blocks if len(block[0]))

    def export_neighbours(
        self,
        path: str | PathLike[str],
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        progress: Watcher = None,
        **effort: Unpack[Effort],
    ) -> Exported:
        """Write `neighbours` to a .parquet, .jsonl or .npy file, within the memory budget."""
        request = Request(k, filter, index, threads, **checked(effort, Effort))
        return Exported(**self._export_neighbours(path, request, progress))

    def duplicates(
        self,
        radius: float,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        recall: float | None = None,
        effort: int | None = None,
        exact: bool = False,
        progress: Watcher = None,
    ) -> list[list[int | str]]:
        """The groups of keys that distances of at most `radius` link, directly or through others.

        Keys ascend in each group, and the groups by their first. A recall is the share of the links
        that is found.
        """
        # An effort is for this many links of a record at a time.
        request = Request(
            1 if effort is None else min(effort, 8), filter, index, threads, recall, effort, exact
        )
        return self._duplicates(radius, request, progress)

    def _blocks(self, source: Neighbours, progress: Watcher) -> Iterator[tuple[NDArray[Any], Hits]]:
        """The last is empty."""
        while True:
            keys, hits = source.next_block(progress)
            # The slice keeps only the arrays, which are smaller than the native hits.
            yield np.array(keys, hits.keys.dtype), hits[:]
            if not keys:
                return
