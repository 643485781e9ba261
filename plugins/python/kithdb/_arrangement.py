"""The arguments that make an answer something else than the k nearest."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias, TypedDict

__all__ = ["Arrangement", "Shown", "Unpack"]

if TYPE_CHECKING:
    from typing_extensions import Unpack
else:
    # Python 3.10 has none, and only annotations use it.
    from typing import Optional as Unpack

Shown: TypeAlias = bool | Iterable[str]
"""A `metadata` argument: whether hits bring theirs, or which fields of it."""


class Arrangement(TypedDict, total=False):
    """See `Store.search`."""

    after: str | None
    group_by: str | None
    per_group: int | None
    diversity: float | None
    candidates: int | None
