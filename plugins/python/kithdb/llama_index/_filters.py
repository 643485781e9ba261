"""LlamaIndex's filters, with the meaning that its own simple store gives them.

There a comparison with a missing field is false, and its negation true. Here it would be neither,
so each comparison also says that the field has a value.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

from llama_index.core.vector_stores.types import (
    FilterCondition,
    FilterOperator,
    MetadataFilter,
    MetadataFilters,
)

from kithdb import ArgumentError, Field, Filter
from kithdb._frameworks import contains, on_field
from kithdb._reads import Reads


def _ilike(target: Field, text: str) -> Filter:
    return target.ilike("%" + re.sub(r"[\\%_]", r"\\\g<0>", text) + "%")


TESTS: dict[FilterOperator, Callable[[Field, Any], Filter]] = {
    FilterOperator.EQ: operator.eq,
    FilterOperator.LT: operator.lt,
    FilterOperator.LTE: operator.le,
    FilterOperator.GT: operator.gt,
    FilterOperator.GTE: operator.ge,
    FilterOperator.IN: Field.is_in,
    FilterOperator.TEXT_MATCH: Field.contains_text,
    FilterOperator.TEXT_MATCH_INSENSITIVE: _ilike,
}
NEGATIONS = {FilterOperator.NE: FilterOperator.EQ, FilterOperator.NIN: FilterOperator.IN}


def translate(store: Reads, filter: MetadataFilters | MetadataFilter) -> Filter:
    if isinstance(filter, MetadataFilter):
        return on_field(
            store, filter.key, lambda it: _test(store, it, filter.operator, filter.value)
        )
    parts = [translate(store, part) for part in filter.filters]
    if filter.condition == FilterCondition.NOT:
        return ~Filter.any(parts)
    is_any = parts and filter.condition == FilterCondition.OR
    return Filter.any(parts) if is_any else Filter.all(parts)


def _test(store: Reads, target: Field, kind: FilterOperator, value: Any) -> Filter:
    values = value if isinstance(value, list) else [value]
    if kind == FilterOperator.IS_EMPTY:
        blank = target == ""
        return target.is_null() if store.advice(blank) else target.is_null() | blank
    if kind in NEGATIONS:
        return ~_test(store, target, NEGATIONS[kind], value)
    if value is None:
        return Filter.any([])
    if kind in (FilterOperator.CONTAINS, FilterOperator.ALL):
        test = Filter.all([contains(store, target, each) for each in values])
    elif kind == FilterOperator.ANY:
        test = Filter.any([contains(store, target, each) for each in values])
    elif kind in TESTS:
        test = TESTS[kind](target, value)
    else:
        raise ArgumentError(f"the operator {kind} is not known; give a kithdb filter as filter=")
    return ~target.is_null() & test
