"""The dicts and functions that LangChain programs use as filters."""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias

from langchain_core.documents import Document

from kithdb import ArgumentError, ArgumentTypeError, Field, Filter, limits
from kithdb._frameworks import contains, on_field
from kithdb._reads import Reads

AnyFilter: TypeAlias = str | Filter | Mapping[str, Any]
Predicate: TypeAlias = Callable[[Any], object]


def _between(target: Field, ends: Any) -> Filter:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ArgumentTypeError("$between takes a list of the lowest and the highest value")
    return target.between(*ends)


OPERATORS: dict[str, Callable[[Field, Any], Filter]] = {
    "$eq": lambda target, value: target.is_null() if value is None else target == value,
    "$ne": lambda target, value: ~target.is_null() if value is None else target != value,
    # The FAISS store's word, for which a document without the field differs too.
    "$neq": lambda target, value: (
        ~target.is_null() if value is None else target.is_null() | (target != value)
    ),
    "$lt": operator.lt,
    "$lte": operator.le,
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$between": _between,
    "$in": Field.is_in,
    "$nin": lambda target, values: ~target.is_in(values),
    "$like": Field.like,
    "$ilike": Field.ilike,
    "$exists": lambda target, exists: ~target.is_null() if exists else target.is_null(),
}


class Candidate(Document):
    """What a function as a filter is given. One that was written for the in-memory store expects a
    document, and one for the FAISS store its metadata, so this serves as both."""

    def __getitem__(self, name: str) -> Any:
        return self.metadata[name]

    def __contains__(self, name: str) -> bool:
        return name in self.metadata

    def get(self, name: str, default: Any = None) -> Any:
        return self.metadata.get(name, default)


def translate(store: Reads, filter: AnyFilter, depth: int = 0) -> Filter:
    if isinstance(filter, Filter):
        return filter
    if not isinstance(filter, Mapping):
        return Filter(filter)
    if depth > limits.nesting:
        raise ArgumentError(f"the filter is nested more than {limits.nesting} deep")
    return Filter.all(list(_conditions(store, filter, depth)))


def _conditions(store: Reads, filter: Mapping[str, Any], depth: int) -> Iterator[Filter]:
    for name, wanted in filter.items():
        if name == "$not":
            yield ~translate(store, wanted, depth + 1)
        elif name in ("$and", "$or"):
            if not isinstance(wanted, list | tuple):
                raise ArgumentTypeError(f"{name} takes a list of filters")
            parts = [translate(store, part, depth + 1) for part in wanted]
            yield Filter.all(parts) if name == "$and" else Filter.any(parts)
        elif not isinstance(name, str) or name.startswith("$"):
            raise ArgumentError(f"{name!r} is no field, and not $and, $or or $not")
        else:
            yield on_field(store, name, partial(_comparisons, store, wanted))


def _comparisons(store: Reads, wanted: Any, target: Field) -> Filter:
    # An empty dict of operators would match everything, so it counts as a value, and is refused.
    if not isinstance(wanted, Mapping) or not wanted:
        wanted = {"$in" if isinstance(wanted, list | tuple | set) else "$eq": wanted}
    known = OPERATORS | {"$contains": partial(contains, store)}
    if unknown := [name for name in wanted if name not in known]:
        raise ArgumentError(f"unknown operator {unknown[0]!r}; choose from: {', '.join(known)}")
    return Filter.all([known[name](target, value) for name, value in wanted.items()])
