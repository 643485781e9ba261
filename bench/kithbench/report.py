"""The figures as Markdown tables, which read well in a terminal too."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from kithbench.measure import OURS, Comparison, Result
from kithbench.targets import Verdict


@dataclass(frozen=True)
class Section:
    """One part of a run's output."""

    text: str
    figures: object
    """For --json."""
    verdicts: list[Verdict]

    @classmethod
    def of(
        cls, title: str, parts: list[str], figures: object, verdicts: list[Verdict]
    ) -> "Section":
        text = "\n\n".join([f"## {title}", *parts]) + "\n"
        return cls(text, {"name": title, "figures": figures}, verdicts)


def describe(result: Result) -> str:
    heading = f"## {result.name}, {result.rows:,} x {result.dim}"
    return "\n\n".join([heading, _contenders(result), _store(result)]) + "\n"


def summarise(verdicts: Sequence[Verdict]) -> str:
    words = {True: "met", False: "MISSED", None: "not measured"}
    targets = [verdict.target for verdict in verdicts]
    rows = [
        [verdict.target, verdict.dataset, verdict.found, words[verdict.met]]
        for verdict in sorted(verdicts, key=lambda verdict: targets.index(verdict.target))
    ]
    return "## Targets\n\n" + table(["Target", "Set", "Found", "Verdict"], rows)


def _contenders(result: Result) -> str:
    header = ["", "Build, s", *(f"Queries/s at {level:.2f}" for level in result.qps)]
    rows = [
        [
            name,
            cell(result.build_seconds, name, ".1f"),
            *(cell(qps, name, ",.0f") for qps in result.qps.values()),
        ]
        for name in result.curves
    ]
    note = "\n\nIn brackets: kithdb's figure over the peer's, as the median of the rounds."
    return table(header, rows) + (note if len(rows) > 1 else "")


def cell(comparison: Comparison, name: str, style: str, absent: str = "never") -> str:
    if name not in comparison.rounds:
        return absent
    figure = format(median(comparison.rounds[name]), style)
    return f"{figure} ({comparison.ratios[name]:.2f}x)" if name in comparison.ratios else figure


def _store(result: Result) -> str:
    store, curve = result.store, result.curves[OURS]
    effort = max(curve, key=curve.__getitem__)
    agreement = "agrees with" if store.exact_agrees else "DIFFERS from"
    rows = [
        ["Opening", f"{store.open_ms:.1f} ms, then {store.first_query_ms:.1f} ms for one query"],
        ["Files changed by opening", ", ".join(store.changed_by_open) or "none"],
        ["Disk", f"{store.disk_over_raw:.2f}x the raw vectors"],
        [
            "Default search",
            f"recall {store.default_recall:.4f}, {store.default_qps:,.0f} queries/s",
        ],
        ["Exact search", f"{agreement} f64, {store.exact_qps:,.0f} queries/s"],
        ["Best fixed effort", f"recall {curve[effort]:.4f} at effort {effort}"],
        *(["Segment", "; ".join(indexes)] for indexes in store.segments),
    ]
    return table([OURS, ""], rows)


def table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
