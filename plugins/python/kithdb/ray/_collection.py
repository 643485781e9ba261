"""A collection that is being served: asking its shards, and merging their answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, SupportsIndex, TypeVar

import numpy as np
import ray
from numpy.typing import ArrayLike, NDArray
from ray.exceptions import RayError, RayTaskError

from kithdb import Filter, Record, ScoredHits, Store, _convert
from kithdb._convert import Columns, Key, Keys, Metadata
from kithdb._kithdb import Changes, Request
from kithdb._options import Arrangement, SearchOptions, Unpack, checked
from kithdb._scored import hits_of
from kithdb._vectors import floats
from kithdb._words import TextOptions, split
from kithdb.errors import ArgumentError, ClosedError, Error
from kithdb.ray._layout import Layout, partition
from kithdb.ray._shard import Shard

T = TypeVar("T")

ONE_STORE = "join the shards into one store with kithdb.merge to use it"


class ShardError(Error):
    """A shard did not answer. A write may have taken place there, or may yet: Ray cannot stop a
    call that an actor has begun."""


@dataclass(frozen=True, slots=True)
class Hits:
    """The answer to a search, shaped like `kithdb.Hits`."""

    keys: NDArray[Any]
    distances: NDArray[np.float64]
    metadata: list[Any] | None


def serve(
    path: str | PathLike[str],
    read_only: bool = False,
    *,
    threads: int = 1,
    memory: int | None = None,
    timeout: float = 60,
    actor_options: Mapping[str, Any] | None = None,
) -> "Collection":
    """Start an actor for each shard of a collection, and wait until all have opened their stores.

    Args:
        path: The folder that `write` has made.
        read_only: Take no locks, so that the same collection can be served several times.
        threads: The most that one search or build uses in each shard.
        memory: The budget of each shard's builds; see `kithdb.open`.
        timeout: The seconds after which a shard that does not answer is a `ShardError`. A shard
            waits as long for the lock of the process that it replaces.
        actor_options: For Ray's `options`, such as `num_cpus` or `max_concurrency`.
    """
    root = Path(path).absolute()
    layout = Layout.read(root)
    # Every call can be repeated: a write has the same effect twice as once. But one that kills
    # its actor each time has to end.
    defaults = dict(max_restarts=-1, max_task_retries=3, scheduling_strategy="SPREAD")
    actor = ray.remote(Shard).options(**{**defaults, **(actor_options or {})})
    options = dict(read_only=read_only, threads=threads, memory=memory, timeout=timeout)
    collection = Collection(
        layout, [actor.remote(root / it, options) for it in layout.shards], timeout
    )
    try:
        # With time for a shard that has waited for its lock in vain to say who has it.
        calls = {shard: it.run.remote(len) for shard, it in enumerate(collection._actors)}
        collection._gather(calls, timeout + 10)
    except BaseException:
        collection._kill()
        raise
    return collection


class Collection:
    """A sharded collection with the calls of a `kithdb.Store`. `serve` returns one.

    **A write is atomic in each shard, and not across them.** After an error some shards
    may have taken their part; repeating the call is safe. A search asks every shard, and fails if
    any does not answer. Pass the collection to other tasks and actors to share it.
    """

    def __init__(self, layout: Layout, actors: Sequence[Any], timeout: float) -> None:
        self._layout, self._actors, self._timeout = layout, list(actors), timeout

    @property
    def dim(self) -> int:
        """The number of elements in each vector."""
        return self._layout.dim

    def put(self, keys: Keys, vectors: ArrayLike, metadata: Metadata = None) -> None:
        """Add or replace records. On return they are durable and searchable."""
        listed, matrix, texts = _convert.columns(self._layout.dtype, keys, vectors, metadata)
        # The likeliest mistake, caught before any shard has committed its part.
        if len(faulty := np.flatnonzero(~np.isfinite(matrix).all(axis=1))):
            raise ArgumentError(f"row {faulty[0]} has a NaN or an infinity; values must be finite")
        parts = {
            shard: (Columns(_pick(listed, rows), matrix[rows], texts and _pick(texts, rows)),)
            for shard, rows in self._partition(listed).items()
        }
        self._ask(_put, parts)

    def delete(self, keys: Keys) -> None:
        """Remove one record or many, durably. An absent key is no error."""
        listed = _convert.items(keys)
        places = self._partition(listed)
        self._ask(_delete, {at: (_pick(listed, rows),) for at, rows in places.items()})

    def delete_where(self, filter: str | Filter) -> int:
        """Remove every record that matches. Returns how many there were."""
        return sum(self._ask_all(_call, "delete_where", filter))

    def update_metadata(self, keys: Keys, patch: Metadata) -> None:
        """Change the fields that `patch` names, and keep the others."""
        listed = _convert.items(keys)
        texts = _convert.patches_of_keys(patch, len(listed))
        places = self._partition(listed)
        self._ask(
            _update, {at: (_pick(listed, rows), _pick(texts, rows)) for at, rows in places.items()}
        )

    def update_where(self, filter: str | Filter, patch: Mapping[str, Any]) -> int:
        """The same for every record that matches. Returns how many there were."""
        return sum(self._ask_all(_call, "update_where", filter, patch))

    def get(self, key: Key) -> Record | None:
        """The record with this key, or None."""
        return self.get_many([key])[0]

    def get_many(self, keys: Keys) -> list[Record | None]:
        """The record of each key, or None, in the order asked."""
        listed = _convert.items(keys)
        places = self._partition(listed)
        found = self._ask(_get_many, {at: (_pick(listed, rows),) for at, rows in places.items()})
        records: dict[int, Record | None] = {}
        for rows, answers in zip(places.values(), found, strict=True):
            records.update(zip(rows, answers, strict=True))
        return [records[row] for row in range(len(listed))]

    def count(self, filter: str | Filter | None = None) -> int:
        """The number of records that match, or of all."""
        return sum(self._ask_all(_call, "count", filter))

    def search(
        self,
        queries: ArrayLike,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        index: str | None = None,
        threads: int | None = None,
        **options: Unpack[SearchOptions],
    ) -> Hits:
        """`Store.search` over all the shards. A recall holds for the merged answer."""
        request = dict(
            checked(options, SearchOptions), k=k, filter=filter, index=index, threads=threads
        )
        if asked := sorted(
            it for it in Arrangement.__optional_keys__ if request.get(it) is not None
        ):
            raise ArgumentError(f"a search over shards has no {asked[0]}; {ONE_STORE}")
        queries = floats("queries", queries)
        answers = self._ask_all(_search, queries, len(self._layout.shards), request)
        keys, distances, found = zip(*answers, strict=True)
        all_keys, all_distances = np.hstack(keys), np.hstack(distances)
        chosen = _least(all_distances, all_keys, k)

        def pick(columns: NDArray[Any]) -> NDArray[Any]:
            return np.take_along_axis(columns, chosen, -1)

        kept = pick(np.hstack(found)).tolist() if found[0] is not None else None
        return Hits(pick(all_keys), pick(all_distances), kept)

    def search_text(
        self,
        query: str,
        k: SupportsIndex = 10,
        filter: str | Filter | None = None,
        **options: Unpack[TextOptions],
    ) -> ScoredHits:
        """`Store.search_text` over all the shards, with the scores that one store would give."""
        if asked := [it for it in ("after", "group_by") if options.get(it) is not None]:
            raise ArgumentError(f"a search over shards has no {asked[0]}; {ONE_STORE}")
        counts = self._ask_all(_text_statistics, query, options)
        if len(set(map(len, counts))) > 1:
            raise ArgumentError("the shards' text indexes differ; drop them, and add one again")
        statistics = [sum(column) for column in zip(*counts, strict=True)]
        found = self._ask_all(_search_text, query, k, filter, options, statistics)
        keys, scores = np.hstack([it.keys for it in found]), np.hstack([it.scores for it in found])
        chosen = _least(-scores, keys, k)

        def pick(columns: list[list[Any] | None]) -> list[Any] | None:
            cells = [cell for column in columns for cell in column or ()]
            return None if columns[0] is None else _pick(cells, chosen.tolist())

        metadata, snippets = (
            pick([it.metadata for it in found]),
            pick([it.snippets for it in found]),
        )
        return ScoredHits(keys[chosen], scores[chosen], metadata, None, snippets)

    def add_text_index(self, field: str, language: str | None = "english") -> None:
        """Index the words of a field in every shard that lacks that index."""
        self._ask_all(_add_text_index, field, language, is_slow=True)

    def drop_text_index(self, field: str) -> None:
        """Remove the text index of a field from every shard that has it."""
        self._ask_all(_drop_text_index, field, is_slow=True)

    def wait_idle(self) -> None:
        """Index every record and finish the merges that are due, however long that takes."""
        self._ask_all(_call, "wait_idle", is_slow=True)

    def compact(self) -> None:
        """Compact every shard, however long that takes."""
        self._ask_all(_call, "compact", is_slow=True)

    def close(self) -> None:
        """Close the stores and end the actors, for everyone who shares them."""
        try:
            calls = {shard: actor.close.remote() for shard, actor in enumerate(self._actors)}
            self._gather(calls, self._timeout)
        finally:
            self._kill()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            way_out = f"; {ONE_STORE}" if name[0] != "_" and hasattr(Store, name) else ""
            raise AttributeError(f"a sharded collection has no {name}{way_out}")

    def __len__(self) -> int:
        return self.count()

    def __contains__(self, key: Key) -> bool:
        return self.get(key) is not None

    def __enter__(self) -> "Collection":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = f"{len(self._actors)} shards, {self.dim} dimensions" if self._actors else "closed"
        return f"<kithdb.ray.Collection: {state}>"

    def _kill(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop())

    def _partition(self, keys: Sequence[Any]) -> dict[int, list[int]]:
        places = partition(keys, self._layout.keys, len(self._layout.shards))
        return {shard: rows for shard, rows in enumerate(places) if rows}

    def _ask_all(self, work: Callable[..., T], *arguments: Any, is_slow: bool = False) -> list[T]:
        return self._ask(work, dict.fromkeys(range(len(self._layout.shards)), arguments), is_slow)

    def _ask(
        self,
        work: Callable[..., T],
        arguments: Mapping[int, tuple[Any, ...]],
        is_slow: bool = False,
    ) -> list[T]:
        if not self._actors:
            raise ClosedError("the collection is closed; serve it again")
        calls = {at: self._actors[at].run.remote(work, *own) for at, own in arguments.items()}
        return self._gather(calls, None if is_slow else self._timeout)

    def _gather(self, calls: Mapping[int, Any], timeout: float | None) -> list[Any]:
        # All are waited for, so that none is still at work when an error is raised.
        _, late = ray.wait(list(calls.values()), num_returns=len(calls), timeout=timeout)
        for call in late:
            ray.cancel(call)
        answers = []
        for shard, call in calls.items():
            advice = "see in `ray status` that its node is up and has the resources, then try again"
            if call in late:
                raise ShardError(f"shard {shard} did not answer in {timeout} s; {advice}")
            try:
                answers.append(ray.get(call))
            except RayError as error:
                if isinstance(error, RayTaskError) and isinstance(error.cause, Error):
                    raise type(error.cause)(f"shard {shard}: {error.cause}") from None
                problem = "cannot be reached, or dies of this call"
                raise ShardError(f"shard {shard} {problem}; {advice}") from error
        return answers


def _pick(items: Sequence[T], rows: list[int]) -> list[T]:
    return [items[row] for row in rows]


def _least(values: NDArray[np.float64], keys: NDArray[Any], k: SupportsIndex) -> NDArray[np.intp]:
    """The places of the `k` least values in each row, and ties in key order."""
    by_key = np.argsort(keys, kind="stable")
    order = np.argsort(np.take_along_axis(values, by_key, -1), kind="stable")
    return np.take_along_axis(by_key, order[..., : k.__index__()], -1)


# What follows runs in the actors.


def _put(store: Store, columns: Columns) -> None:
    changes = Changes()
    changes.put(store, columns)
    store._commit(changes)


def _delete(store: Store, keys: Keys) -> None:
    store.delete(keys)


def _get_many(store: Store, keys: Keys) -> list[Record | None]:
    return store.get_many(keys)


def _update(store: Store, keys: list[object], patches: list[str | None]) -> None:
    changes = Changes()
    changes.update_metadata(keys, patches)
    store._commit(changes)


def _search(
    store: Store, queries: ArrayLike, shards: int, request: Mapping[str, Any]
) -> tuple[Any, Any, Any]:
    hits = store._search_shard(queries, shards, Request(**request))
    found = (
        None if hits.metadata is None else np.array(hits.metadata, object).reshape(hits.keys.shape)
    )
    return hits.keys, hits.distances, found


def _text_statistics(store: Store, query: str, options: TextOptions) -> list[int]:
    return store._text_statistics(split(query, 0, None, options, TextOptions)[0])


def _search_text(
    store: Store,
    query: str,
    k: SupportsIndex,
    filter: str | Filter | None,
    options: TextOptions,
    statistics: list[int],
) -> ScoredHits:
    return hits_of(store._search_text(*split(query, k, filter, options, TextOptions, statistics)))


def _add_text_index(store: Store, field: str, language: str | None) -> None:
    try:
        store.add_text_index(field, language)
    except ArgumentError as error:
        # Ray repeats a call whose actor has died, perhaps after the call had its effect.
        if f",language={(language or 'none').lower()}," not in str(error):
            raise


def _drop_text_index(store: Store, field: str) -> None:
    try:
        store.search_text("", field=field)
    except ArgumentError:
        return
    store.drop_text_index(field)


def _call(store: Store, method: str, *arguments: Any) -> Any:
    return getattr(store, method)(*arguments)
