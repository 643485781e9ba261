"""An embedded storage engine for nearest-neighbour search that keeps what you commit.

    with kithdb.create("notes.kith", dim=3, metric="cosine") as store:
        store.put([7, 8], [[0.9, 0.1, 0.0], [0.0, 0.2, 0.8]])  # durable on return
        hits = store.search([1.0, 0.0, 0.0], k=1)              # hits.keys is [7]

Start at `create`, `open` and `Store`.
"""

from importlib import import_module
from types import ModuleType

from kithdb._audit import LiveRecall
from kithdb._batch import Batch
from kithdb._files import Exported, Loaded
from kithdb._fsck import Finding, Repair, Report, fsck
from kithdb._hits import Hit
from kithdb._kinds import IndexKind, Parameter, index_kinds
from kithdb._kithdb import Field, Filter, Hits, __version__, field, key
from kithdb._merge import Merged, merge
from kithdb._open import create, destroy, open, open_or_create
from kithdb._reads import Snapshot
from kithdb._results import FieldInfo, Imported, Info, Job, Record, SegmentInfo, Upkeep, limits
from kithdb._scored import (
    Contribution,
    ScoredHit,
    ScoredHits,
    Snippet,
    Term,
    TextExplanation,
    TextStep,
)
from kithdb._scrutiny import Explanation, HardProbes, Recall, Step, Truth, Verification
from kithdb._store import Store
from kithdb.errors import (
    AlreadyExistsError,
    ArgumentError,
    ArgumentTypeError,
    ClosedError,
    CorruptError,
    Error,
    FileWarning,
    FilterWarning,
    ForkedError,
    LockedError,
    NotAStoreError,
    NotFoundError,
    OutcomeUnknownError,
    OutOfSpaceError,
    PoisonedError,
    ReadOnlyError,
    RemovedError,
    StorageError,
    UnsupportedVersionError,
)

__all__ = [
    "AlreadyExistsError",
    "ArgumentError",
    "ArgumentTypeError",
    "Batch",
    "ClosedError",
    "Contribution",
    "CorruptError",
    "Error",
    "Explanation",
    "Exported",
    "Field",
    "FieldInfo",
    "FileWarning",
    "Filter",
    "FilterWarning",
    "Finding",
    "ForkedError",
    "HardProbes",
    "Hit",
    "Hits",
    "Imported",
    "IndexKind",
    "Info",
    "Job",
    "LiveRecall",
    "Loaded",
    "LockedError",
    "Merged",
    "NotAStoreError",
    "NotFoundError",
    "OutOfSpaceError",
    "OutcomeUnknownError",
    "Parameter",
    "PoisonedError",
    "ReadOnlyError",
    "Recall",
    "Record",
    "RemovedError",
    "Repair",
    "Report",
    "ScoredHit",
    "ScoredHits",
    "SegmentInfo",
    "Snapshot",
    "Snippet",
    "Step",
    "StorageError",
    "Store",
    "Term",
    "TextExplanation",
    "TextStep",
    "Truth",
    "UnsupportedVersionError",
    "Upkeep",
    "Verification",
    "__version__",
    "create",
    "destroy",
    "field",
    "fsck",
    "index_kinds",
    "key",
    "limits",
    "merge",
    "open",
    "open_or_create",
]


def __getattr__(name: str) -> ModuleType:
    # Not imported beforehand, as it also runs as a program.
    if name == "sqlite":
        return import_module("kithdb.sqlite")
    raise AttributeError(f"module 'kithdb' has no attribute {name!r}")
