"""Checking and repairing a store."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from kithdb import _kithdb
from kithdb._results import Metric, Watcher


@dataclass(frozen=True, slots=True)
class Finding:
    """One problem, or one note."""

    file: str
    pages: range | None
    """The 4 KiB pages concerned, unless it is the whole file."""
    problem: str
    impact: str
    """From harmless to grave: "note", "rebuildable", "calibration_loss", "may_revive",
    "data_loss", "manifest_loss" or "unrepairable"."""
    meaning: str
    """What it means for the records, in a sentence."""
    advice: str
    """What to do next, in a sentence."""


@dataclass(frozen=True, slots=True)
class Repair:
    """What a repair changed."""

    lossless: bool
    """Whether the store is known to hold exactly what it held before the damage."""
    records: int
    """The records that it holds now."""
    lost_keys: list[int | str]
    """The records that are gone, because their vectors were damaged."""
    lost_unnamed: int
    """How many more are gone, at most, whose keys were damaged too."""
    lost_metadata: list[int | str]
    """The records that were saved without their metadata."""
    lost_commits: int
    """How many commits, at least, could not be read from the log."""
    revived: int
    """How many deleted records or old versions may be back."""
    ambiguous_keys: list[int | str]
    """The keys that had several live versions. The one in the newest file was kept."""
    lost_calibration: bool
    """Whether the store must be calibrated again."""
    set_aside: list[Path]
    """The damaged originals, which are kept until you remove them."""
    unverified: int = 0
    """How many records were saved from a file of release 0.1 whose checksums were cut off."""
    rebuilt_manifest: bool = False
    """Whether the manifest was worked out from the other files."""
    unknown: list[str] = field(default_factory=list)
    """What those could not tell."""
    summary: str = ""
    """All this in a line, the gravest first."""

    def __repr__(self) -> str:
        return f"<kithdb.Repair: {self.summary}>"


@dataclass(frozen=True, slots=True)
class Report:
    """The outcome of checking a store. It is true if `ok` is."""

    ok: bool
    """Whether the store is sound now: no damage was found, or it has been repaired. A repair
    may have lost records: see `lossless`."""
    findings: list[Finding]
    """Every problem and note. After a repair these are what it set out to mend."""
    files: int
    bytes: int
    repair: Repair | None
    """What was done about the damage, if a repair was asked for and made."""

    def __bool__(self) -> bool:
        return self.ok

    @property
    def lossless(self) -> bool:
        """Whether the store is sound, and no repair has lost anything."""
        return self.ok and (self.repair is None or self.repair.lossless)

    def __repr__(self) -> str:
        verdict = f"{self.repair.summary} " if self.repair else ""
        return f"<kithdb.Report: {verdict}ok={self.ok}, findings={self.findings}>"


def fsck(
    path: str | PathLike[str],
    repair: bool = False,
    *,
    metric: Metric | None = None,
    threads: int | None = None,
    progress: Watcher = None,
) -> Report:
    """Check every byte of a store, and what the bytes mean. Ctrl-C stops it safely.

    Damage is in the report; an error means that the check could not be made. Without `repair`
    nothing is changed, and a writer may be at work. With it, the writer's lock is needed, every
    record that can be saved is, and `report.repair` says what could not. A loss is also logged
    as a warning. If the manifest has to be rebuilt, `metric` is the one that the store gets: the
    files of release 0.1 do not tell "l2" from "dot".
    """
    return report(_kithdb.fsck(path, repair, dict(threads=threads, metric=metric), progress))


def report(fields: dict[str, Any]) -> Report:
    findings = [Finding(**finding) for finding in fields.pop("findings")]
    repair = fields.pop("repair")
    return Report(**fields, findings=findings, repair=repair and Repair(**repair))
