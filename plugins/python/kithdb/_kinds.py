"""The kinds of index, and their parameters."""

from dataclasses import dataclass

from kithdb import _kithdb


@dataclass(frozen=True, slots=True)
class Parameter:
    """A setting of an index kind, given as in `"graph:degree=48"`."""

    about: str
    default: str
    """The value that it has if it is not given, or in words how the data decides that."""
    values: str
    """The values that it takes, in words."""


@dataclass(frozen=True, slots=True)
class IndexKind:
    """A kind of index."""

    family: str
    about: str
    parameters: dict[str, Parameter]


def index_kinds() -> dict[str, IndexKind]:
    """Every kind that `create` and `Store.add_index` take, by name. The first is the default."""
    return {
        name: IndexKind(family, about, {key: Parameter(*words) for key, *words in parameters})
        for name, family, about, parameters in _kithdb.index_kinds()
    }
