"""Snapshots, and the reads that they share with stores."""

import json
import sys
from collections.abc import Iterator
from itertools import chain, starmap
from os import PathLike
from typing import Any, NoReturn, SupportsIndex

from numpy.typing import ArrayLike, NDArray

from kithdb import _convert
from kithdb._convert import Key, Keys
from kithdb._files import Exported
from kithdb._kithdb import Filter, Hits, Request
from kithdb._options import Arrangement, MeasuredOptions, SearchOptions, Shown, Unpack, checked
from kithdb._results import FieldInfo, Record, Watcher
from kithdb._scrutiny import Explanation, Recall, Step, Truth, Verification, recall_of
from kithdb._self_joins import SelfJoins
from kithdb._words import WordSearches
from kithdb.errors import ArgumentError, ArgumentTypeError


class Reads(SelfJoins, WordSearches):
    """What can be asked of both a `Store` and a `Snapshot`."""

    @property
    def properties(self) -> dict[str, Any]:
        """A copy of what the store says of itself. "model" names its embedding model."""
        return dict(json.loads(self._properties()))

    def get(self, key: Key) -> Record | None:
        """The record with this key, or None."""
        found = self._get(key)
        return found and _record(*found)

    def get_many(self, keys: Keys) -> list[Record | None]:
        """The record of each key, or None, in the order asked and all as of one moment."""
        return [found and _record(*found) for found in self._get_many(_convert.items(keys))]

    def records(self, filter: str | Filter | None = None) -> Iterator[Record]:
        """The records that match, or all, in key order. Later commits do not show."""
        return starmap(_record, chain.from_iterable(iter(self._cursor(filter).next_records, [])))

    def keys(self, filter: str | Filter | None = None) -> Iterator[int | str]:
        """The keys of `records(filter)`."""
        return chain.from_iterable(iter(self._cursor(filter).next_keys, []))

    def facets(self, field: str, filter: str | Filter | None = None) -> dict[Any, int]:
        """The values of a field among the records that match, with their counts, the most first.

        An array counts once for each of its distinct elements. Nulls and objects do not count.
        """
        counted = self._facets(field, filter)
        facets = {json.loads(value): count for value, count in counted}
        if len(facets) < len(counted):
            raise ArgumentError(
                f"{field} has values that one dict cannot tell apart, such as 1 and True; "
                "choose one type with a filter"
            )
        return facets

    def fields(self, *, progress: Watcher = None) -> dict[str, FieldInfo]:
        """Every field of the metadata by name. This reads all of the metadata; Ctrl-C stops it."""
        found = self._fields(progress)
        return {name: FieldInfo(records, dict(types)) for name, records, types in found}

    def export(
        self,
        path: str | PathLike[str],
        filter: str | Filter | None = None,
        *,
        format: str | None = None,
        progress: Watcher = None,
    ) -> Exported:
        """Write the records that match, or all, to a file that appears only once it is complete.

        The format is that of the file's name unless told: "parquet", "jsonl" and "csv" import back
        to the same records, and "npy", "fvecs" and "bvecs" hold the vectors alone.
        """
        return Exported(**self._export(path, filter, format, progress))

    def search_within(
        self,
        query: ArrayLike,
        radius: float,
        filter: str | Filter | None = None,
        *,
        k: SupportsIndex | None = None,
        index: str | None = None,
        recall: float | None = None,
        effort: int | None = None,
        rescore: bool = True,
        metadata: Shown = False,
        threads: int | None = None,
    ) -> Hits:
        """Find every record at most `radius` from a query, or the nearest `k` such.

        The search is exact, unless it is given a `k` and a `recall` or an `effort`. For a matrix of
        queries, `hits[i]` and `hits.keys[i]` belong to row i, and their lengths may differ.
        """
        exact = recall is None and effort is None
        if k is None and not exact:
            raise ArgumentError("recall and effort need a k; without one the search is exact")
        most = sys.maxsize if k is None else k
        request = Request(
            most, filter, index, threads, recall, effort, exact, metadata, rescore=rescore
        )
        return self._search_within(query, radius, request)

    def search_like(
        self,
        like: Keys,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        *,
        unlike: Keys = (),
        **options: Unpack[SearchOptions],
    ) -> Hits:
        """`search` for what is like some records and unlike others, and return none of those.

        The query is the mean of `like`, moved as far again as it is from the mean of `unlike`.
        """
        request = Request(k, filter, index, **checked(options, SearchOptions))
        return self._search_like(_convert.items(like), _convert.items(unlike), request)

    def explain(
        self,
        query: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> Explanation:
        """`search` for one query, and tell how each segment was searched and at what cost."""
        request = Request(k, filter, index, **checked(options, SearchOptions))
        fields = self._explain(query, request)
        steps = [Step(**step) for step in fields["steps"]]
        return Explanation(fields["hits"], steps, fields["advice"])

    def verify(
        self,
        query: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> Verification:
        """`search` for one query, and tell which hits are true neighbours and which it missed."""
        request = Request(k, filter, index, **checked(options, SearchOptions))
        return Verification(**self._verify(query, request))

    def measure_recall(
        self,
        queries: ArrayLike | None = None,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        probes: int = 1000,
        progress: Watcher = None,
        **options: Unpack[MeasuredOptions],
    ) -> Recall:
        """Measure what `search` finds with these arguments against exact search. Ctrl-C stops it.

        Without `queries`, up to `probes` random records stand in for them. Each is searched for as
        if it were not stored. As many harder, made-up queries are then reported in `hard_probes`.
        """
        request = Request(k, filter, index, threads, **checked(options, MeasuredOptions))
        return recall_of(self._truth(queries, probes, request, progress).measure(request, progress))

    def truth(
        self,
        queries: ArrayLike | None = None,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        *,
        probes: int = 1000,
        progress: Watcher = None,
        **arrangement: Unpack[Arrangement],
    ) -> Truth:
        """The exact half of `measure_recall`, done once for any number of measurements."""
        request = Request(k, filter, index, threads, **checked(arrangement, Arrangement))
        return Truth(self._truth(queries, probes, request, progress), k, filter, arrangement)

    def __iter__(self) -> Iterator[int | str]:
        return self.keys()


class Snapshot(Reads):
    """A store as it was at one moment, whatever commits, merges or `close` follow.

    `Store.snapshot` takes one, cheaply. While it lives, the files that it reads keep their space.
    """

    def __reduce__(self) -> NoReturn:
        raise ArgumentTypeError("a snapshot cannot be pickled; pass a read-only store instead")

    def __repr__(self) -> str:
        return f"<kithdb.Snapshot: {len(self)} x {self.dim}, {self.metric}>"


def _record(key: int | str, vector: NDArray[Any], text: str | None) -> Record:
    return Record(key, vector, None if text is None else json.loads(text))
