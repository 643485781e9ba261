"""What kithdb has to show, and whether a run showed it."""

from collections.abc import Iterator
from dataclasses import dataclass

from kithbench.measure import OURS, TOP_RECALL, Result

RIVAL = "hnswlib"
REAL_SETS = ("wordnet", "fashion", "sift")


@dataclass(frozen=True)
class Verdict:
    target: str
    dataset: str
    found: str
    met: bool | None
    """None if the run did not measure it."""


def verdicts(result: Result) -> Iterator[Verdict]:
    """The targets that apply to this set."""
    name, store = result.name, result.store
    if name in REAL_SETS:
        yield _search_speed(result)
        yield _build_time(result)
    if name == "sift":
        yield Verdict("Opening takes under 50 ms", name, f"{store.open_ms:.1f}", store.open_ms < 50)
        changed = ", ".join(store.changed_by_open)
        yield Verdict("Opening changes no file", name, changed or "none", not changed)
    recall, agrees = store.default_recall, store.exact_agrees
    yield Verdict("The default search reaches recall 0.95", name, f"{recall:.4f}", recall >= 0.95)
    yield Verdict("Exact search agrees with f64", name, "agrees" if agrees else "differs", agrees)
    if name == "gauss":
        best = max(result.curves[OURS].values())
        target = f"A fixed effort reaches recall {TOP_RECALL}"
        yield Verdict(target, name, f"{best:.4f}", best >= TOP_RECALL)


def _search_speed(result: Result) -> Verdict:
    target, qps = f"At recall 0.95, at least 4x {RIVAL}'s queries/s", result.qps[0.95]
    if OURS not in qps.rounds:
        return Verdict(target, result.name, "never reaches it", False)
    if (ratio := qps.ratios.get(RIVAL)) is None:
        return Verdict(target, result.name, "", None)
    return Verdict(target, result.name, f"{ratio:.2f}x", ratio >= 4)


def _build_time(result: Result) -> Verdict:
    target = f"Import in at most 0.5x {RIVAL}'s build time"
    if (ratio := result.build_seconds.ratios.get(RIVAL)) is None:
        return Verdict(target, result.name, "", None)
    return Verdict(target, result.name, f"{ratio:.2f}x", ratio <= 0.5)
