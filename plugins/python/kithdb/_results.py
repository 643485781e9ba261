"""What a store returns, apart from the hits of a search."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kithdb._kithdb import LIMITS

Metric: TypeAlias = Literal["l2", "cosine", "dot", "hamming"]
Dtype: TypeAlias = Literal["f32", "f16", "u8", "i8", "bit"]

Watcher: TypeAlias = Callable[[str, int, int], object] | None
"""A `progress` argument, which is told the stage, the steps done and all the steps of the stage."""


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    """A stored record."""

    key: int | str
    vector: NDArray[Any]
    """The values exactly as stored, under cosine too: float32, uint8, int8, or packed bits."""
    metadata: dict[str, Any] | None

    def __repr__(self) -> str:
        vector = np.array2string(self.vector, 200, separator=", ", threshold=8)
        return f"Record(key={self.key!r}, vector={vector}, metadata={self.metadata!r})"


@dataclass(frozen=True, slots=True)
class Imported:
    """What a load did."""

    records: int
    """The records that it stored: one for each distinct key."""
    replaced: int
    """How many of those replaced a record that the store already had."""
    repeated: int
    """The rows that were left out because their key came again later in the load."""


@dataclass(frozen=True, slots=True)
class FieldInfo:
    """One field of the metadata."""

    records: int
    """The records that have it."""
    types: dict[str, int]
    """How many of them have each type of JSON there, such as "string" or "number"."""


@dataclass(frozen=True, slots=True)
class SegmentInfo:
    """One of a store's segments."""

    records: int
    deleted: int
    """The rows that are deleted or replaced, and still take space."""
    disk_bytes: int
    indexes: list[str]
    """For each index of the store, a few words on what it chose for this segment."""
    lacks_stopping_rules: bool
    """Whether release 0.1 wrote it. Searches are then slower until it is merged or compacted."""


@dataclass(frozen=True, slots=True)
class Job:
    """A piece of work that is under way."""

    kind: str
    """One of "seal", "merge", "compaction", "indexing" and "calibration"."""
    rows: int
    stage: str
    done: int
    total: int
    """The steps of the stage."""


@dataclass(frozen=True, slots=True)
class Upkeep:
    """The state of sealing and merging. A read-only store knows only if the disk lacks room."""

    jobs: tuple[Job, ...] = ()
    problem: str | None = None
    """Why work that is due is not being done, with the way out. Commits go on regardless."""
    missing_bytes: int | None = None
    """The free space that is lacking, if that is the problem."""
    failures: int = 0
    """How many attempts in a row have failed."""
    retry_in: float | None = None
    """The seconds until the next attempt, after a failure."""
    sealed_rows: int = 0
    """The rows that seals have written since the store was opened."""
    merged_rows: int = 0
    """The rows that merges have rewritten since then, not counting compactions."""


@dataclass(frozen=True, slots=True)
class Info:
    """What a store holds, and how."""

    dim: int
    metric: str
    keys: str
    dtype: str
    records: int
    tail_records: int
    """The records that are in the log and in memory, but not yet in a segment."""
    disk_bytes: int
    torn_bytes: int
    """The bytes of an unfinished write that opening found at the end of the log, and left out."""
    calibration_queries: int
    """The queries that recall is calibrated on; 0 if on stored records."""
    format_version: int
    simd: str
    """The kernels in use on this machine: "avx512", "avx2" or "portable"."""
    collection: str | None
    """If the store is only the index of a host database's records, that collection's name."""
    indexes: dict[str, str]
    """The kind and parameters of each index, by name. The first is the default."""
    segments: list[SegmentInfo]
    upkeep: Upkeep = field(default=Upkeep(), compare=False)
    """It belongs to the handle, so two descriptions of one store are equal whatever it says."""


@dataclass(frozen=True, slots=True)
class Limits:
    """The most that a store accepts."""

    dimensions: int
    key_bytes: int
    metadata_bytes: int
    """For one record, as compact JSON."""
    nesting: int
    """The levels of metadata, and of a filter."""
    query_terms: int
    """Of one search by words."""


limits = Limits(**LIMITS)
