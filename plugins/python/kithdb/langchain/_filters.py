"""The dicts that LangChain programs use as filters."""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from kithdb import ArgumentError, ArgumentTypeError, Field, Filter, field, limits

AnyFilter: TypeAlias = str | Filter | Mapping[str, Any]

OPERATORS: dict[str, Callable[[Field, Any], Filter]] = {
    "$eq": lambda target, value: target.is_null() if value is None else target == value,
    "$ne": lambda target, value: ~target.is_null() if value is None else target != value,
    "$lt": operator.lt,
    "$lte": operator.le,
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$in": Field.is_in,
    "$nin": lambda target, values: ~target.is_in(values),
    "$contains": Field.contains,
}


def translate(filter: AnyFilter, depth: int = 0) -> Filter:
    if isinstance(filter, Filter):
        return filter
    if not isinstance(filter, Mapping):
        return Filter(filter)
    if depth > limits.nesting:
        raise ArgumentError(f"the filter is nested more than {limits.nesting} deep")
    return Filter.all(list(_conditions(filter, depth)))


def _conditions(filter: Mapping[str, Any], depth: int) -> Iterator[Filter]:
    for name, wanted in filter.items():
        if name == "$not":
            yield ~translate(wanted, depth + 1)
        elif name in ("$and", "$or"):
            if not isinstance(wanted, list | tuple):
                raise ArgumentTypeError(f"{name} takes a list of filters")
            parts = [translate(part, depth + 1) for part in wanted]
            yield Filter.all(parts) if name == "$and" else Filter.any(parts)
        elif not isinstance(name, str) or name.startswith("$"):
            raise ArgumentError(f"{name!r} is no field, and not $and, $or or $not")
        else:
            yield from _comparisons(field(*name.split(".")), wanted)


def _comparisons(target: Field, wanted: Any) -> Iterator[Filter]:
    # An empty dict of operators would match everything, so it counts as a value, and is refused.
    is_operators = isinstance(wanted, Mapping) and wanted
    for name, value in wanted.items() if is_operators else [("$eq", wanted)]:
        if name not in OPERATORS:
            raise ArgumentError(f"unknown operator {name!r}; choose from: {', '.join(OPERATORS)}")
        yield OPERATORS[name](target, value)
