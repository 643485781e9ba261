"""The keyword arguments that the searches share. `Store.search` says what each means."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

from kithdb.errors import ArgumentTypeError

__all__ = ["Unpack"]

if TYPE_CHECKING:
    from typing_extensions import Unpack
else:
    # Python 3.10 has none, and only annotations use it.
    from typing import Optional as Unpack

Shown: TypeAlias = bool | Iterable[str]
"""A `metadata` argument: whether hits bring theirs, or which fields of it."""


class Effort(TypedDict, total=False):
    """How hard to search. At most one of these is given."""

    recall: float | None
    effort: int | None
    exact: bool


class Accuracy(Effort, total=False):
    """All that decides how good the hits of a search by vector are."""

    guarantee: tuple[float, float] | None
    rescore: bool


class Paging(TypedDict, total=False):
    """Which part of a ranking is wanted."""

    after: str | None
    group_by: str | None
    per_group: int | None


class Arrangement(Paging, total=False):
    """All that makes an answer something else than the k nearest."""

    diversity: float | None
    candidates: int | None


class MeasuredOptions(Accuracy, Arrangement, total=False):
    """Those of a search whose hits are only counted."""


class SearchOptions(MeasuredOptions, total=False):
    """Those of a search whose hits are returned."""

    metadata: Shown


def checked(options: Mapping[str, Any], known: Any) -> Mapping[str, Any]:
    """The `options`, which must all be keys of the typed dict `known`."""
    for name in options:
        if name not in known.__optional_keys__:
            names = ", ".join(sorted(known.__optional_keys__))
            raise ArgumentTypeError(f"this search has no option {name!r}; it takes {names}")
    return options
