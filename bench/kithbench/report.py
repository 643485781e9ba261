"""The figures as Markdown tables, which read well in a terminal too."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from kithbench.dataset import K
from kithbench.measure import FLAT, Comparison, Result
from kithbench.race import ESTIMATING, OURS, PLANNED, RIVAL, Heat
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
    names = [name for name in result.curves[K] if name not in (OURS, ESTIMATING)]
    peers = f"Peers: {', '.join(names) or 'none'}."
    return "\n\n".join([heading, peers, _heats(result), _others(result), _store(result)]) + "\n"


def overview(results: Sequence[Result]) -> str:
    """Each set's ratios to its best peer."""
    header = ["Set", *(f"{heat.form.name}, {heat.level}" for heat in results[0].heats)]
    rows = [
        [result.name, *(_times(heat.ratio(heat.best_peer)) for heat in result.heats)]
        for result in results
    ]
    return table(header, rows)


def summarise(verdicts: Sequence[Verdict]) -> str:
    words = {True: "met", False: "MISSED", None: "not measured"}
    targets = [verdict.target for verdict in verdicts]
    rows = [
        [verdict.target, verdict.dataset, verdict.found, words[verdict.met]]
        for verdict in sorted(verdicts, key=lambda verdict: targets.index(verdict.target))
    ]
    return "## Targets\n\n" + table(["Target", "Set", "Found", "Verdict"], rows)


def _heats(result: Result) -> str:
    def speed(heat: Heat, name: str | None) -> str:
        return "never" if name is None else f"{median(heat.qps[name]):,.0f} ({name})"

    header = [
        "Queries/s",
        "Ours",
        "The best peer's",
        "Ratio",
        "By recall",
        "No rescore",
        f"To {RIVAL}",
    ]
    rows = [
        [
            f"{heat.form.name}, recall {heat.level}",
            speed(heat, heat.ours),
            speed(heat, heat.best_peer),
            *(
                _times(heat.ratio(heat.best_peer, ours))
                for ours in (heat.ours, PLANNED, ESTIMATING)
            ),
            _times(heat.ratio(RIVAL)),
        ]
        for heat in result.heats
    ]
    return table(header, rows)


def _others(result: Result) -> str:
    measures = [
        ("Build, s", result.build_seconds, RIVAL, ".1f"),
        ("Exact, batch, queries/s", result.exact_batch_qps, FLAT, ",.0f"),
        ("Exact, one per call", result.exact_single_qps, FLAT, ",.0f"),
        ("Gain from a second thread", result.second_thread_gain, RIVAL, ".2f"),
    ]
    rows = [
        [what, cell(figures, OURS, style, "-"), peer, cell(figures, peer, style, "-")]
        for what, figures, peer, style in measures
    ]
    note = "\n\nIn brackets: kithdb's figure over the peer's, as the median of the rounds."
    return table(["", OURS, "Peer", "Its figure"], rows) + note


def _times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2f}x"


def cell(comparison: Comparison, name: str, style: str, absent: str = "never") -> str:
    if name not in comparison.rounds:
        return absent
    figure = format(median(comparison.rounds[name]), style)
    return f"{figure} ({comparison.ratios[name]:.2f}x)" if name in comparison.ratios else figure


def _store(result: Result) -> str:
    store = result.store
    agreement = "agrees with" if store.exact_agrees else "DIFFERS from"
    rows = [
        ["Opening", f"{store.open_ms:.1f} ms, then {store.first_query_ms:.1f} ms for one query"],
        ["Files changed by opening", ", ".join(store.changed_by_open) or "none"],
        ["Disk", f"{store.disk_over_raw:.2f}x the raw vectors"],
        ["Walk codes and edges", f"{store.index_bytes / 1e6:.0f} MB"],
        ["Default search", f"recall {store.default_recall:.4f} at effort {store.default_effort}"],
        ["Rows examined, measured", f"{store.default_examined:.0f}, {store.default_measured:.1f}"],
        ["Exact search", f"{agreement} f64"],
        *(["Segment", "; ".join(indexes)] for indexes in store.segments),
    ]
    return table([OURS, ""], rows)


def table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
