"""What the vector stores for LangChain and LlamaIndex have in common."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import kithdb
from kithdb import ArgumentError, Field, Filter, Store, field
from kithdb._reads import Reads
from kithdb._results import Metric


def cosine_at(store: Reads) -> Callable[[float], float]:
    """The cosine of two unit vectors, or two vectors of signs, that are a distance apart."""
    by_metric: dict[str, Callable[[float], float]] = {
        "cosine": lambda distance: 1 - distance,
        "l2": lambda distance: 1 - distance**2 / 2,
        "dot": lambda distance: -distance,
        "hamming": lambda distance: 1 - 2 * distance / store.dim,
    }
    return by_metric[store.metric]


def open_existing(path: str | PathLike[str], read_only: bool, **options: Any) -> Store | None:
    """None if a writer would have to create the store."""
    try:
        return kithdb.open(path, read_only, **options)
    except (kithdb.NotFoundError, kithdb.NotAStoreError):
        if read_only:
            raise
        return None


def check_schema(store: Store, metric: Metric | None) -> None:
    if store.key_type != "str" or metric not in (None, store.metric):
        found = f"{store.key_type} keys and the metric {store.metric}"
        wanted = f"str keys and the metric {metric}" if metric else "str keys"
        raise ArgumentError(f"the store has {found}, not {wanted}; choose another folder")


def has_text_index(store: Reads, name: str) -> bool:
    try:
        store.advice(field(name).matches(""))
    except ArgumentError:
        return False
    return True


def index_text(store: Store, name: str, language: str | None) -> None:
    try:
        store.add_text_index(quoted(name), language)
    except ArgumentError:
        # Another process of a shared store may have been quicker.
        if not has_text_index(store, name):
            raise


def check_can_index(store: Store) -> None:
    if store.read_only:
        raise kithdb.ReadOnlyError(
            "a search by words needs a text index; call add_text_index() where the store is written"
        )


def quoted(name: str) -> str:
    """A field's name in the spelling that leaves its dots no meaning."""
    return '"' + name.replace('"', '""') + '"'


def on_field(store: Reads, name: str, test: Callable[[Field], Filter]) -> Filter:
    """`test` for a name whose dots lead into objects or belong to it, as the records have it."""
    nested, flat = field(*name.split(".")), field(name)
    if "." not in name or not _has(store, flat):
        return test(nested)
    if not _has(store, nested):
        return test(flat)
    return (nested.is_null() & test(flat)) | (~nested.is_null() & test(nested))


def contains(store: Reads, target: Field, value: Any) -> Filter:
    """Python's `value in target`: an element of an array, or a part of a string."""
    element = target.contains(value)
    if not isinstance(value, str) or store.advice(part := target.contains_text(value)):
        return element
    # Of an array, `part` is neither true nor false, which would spoil a negation.
    return part if store.advice(element) else element | Filter.keys(store.keys(part))


def _has(store: Reads, target: Field) -> bool:
    return store.count(target.is_null()) < len(store)
