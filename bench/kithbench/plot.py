"""Recall against speed, as SVG."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kithbench.dataset import K
from kithbench.measure import Result
from kithbench.peers import PEERS
from kithbench.race import OURS

RECALLS = (0.8, 0.9, 0.95, 0.99, 0.998)
COLUMNS = 3
GROUPS = (
    ("graph", "hnsw", "dpg", "kgraph", "sw", "rct"),
    ("annoy", "flann", "flann-hkm", "flann-kd", "vptree", "opq", "flat"),
    ("sgh", "nsh", "agh", "napp", "sh", "srs", "qalsh"),
)


def draw(results: Sequence[Result], file: Path) -> None:
    """One panel for each set."""
    from matplotlib.figure import Figure

    columns, rows = min(len(results), COLUMNS), -(-len(results) // COLUMNS)
    figure = Figure(figsize=(2 + 4 * columns, 3.2 * rows), layout="constrained")
    lines = {}
    for number, result in enumerate(results, 1):
        lines.update(_panel(figure.add_subplot(rows, columns, number), result))
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    _save(figure, file)


def draw_study(studies: Mapping[str, Any], file: Path) -> None:
    """From the JSON of `kithdb bench`: a row for each set, and a column for each group of kinds."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(GROUPS), 0.7 + 2.7 * len(studies)), layout="constrained")
    grid = figure.subplots(len(studies), len(GROUPS), sharex=True, sharey="row", squeeze=False)
    for row, (name, study) in zip(grid, studies.items(), strict=True):
        curves = {contender["index"]: contender["curve"] for contender in study["indexes"]}
        for axes, kinds in zip(row, GROUPS, strict=True):
            for number, kind in enumerate(kinds):
                recalls = [point["recall"] for point in curves.get(kind, [])]
                speedups = [point["speedup"] for point in curves.get(kind, [])]
                colour = "black" if kind in ("graph", "flat") else f"C{number}"
                marker = "o" if len(recalls) == 1 else None
                axes.plot(recalls, speedups, marker=marker, color=colour, label=kind)
            axes.set(yscale="log", xlim=(0.5, 1.01))
            axes.axhline(1, color="grey", linestyle=":")
            axes.yaxis.set_major_formatter("{x:,g}")
            axes.minorticks_off()
            axes.grid(alpha=0.3)
        row[0].set_ylabel(f"{name}: speed-up over a scan")
    for top, bottom in zip(grid[0], grid[-1], strict=True):
        top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        bottom.set_xlabel("Recall at k = 20")
    _save(figure, file)


def _save(figure: Any, file: Path) -> None:
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": OURS}):
        figure.savefig(file, metadata={"Date": None, "Creator": None})


def _panel(axes: Any, result: Result) -> dict[str, Any]:
    lines = {}
    for name, points in result.curves[K].items():
        # A logarithmic axis of the misses spreads out the high recalls.
        misses = [max(1 - point.recall, 1 - RECALLS[-1]) for point in points]
        if not misses or min(misses) > 1 - RECALLS[0]:
            continue
        colour = "black" if name == OURS else f"C{[*PEERS, name].index(name)}"
        speeds, width = [point.qps for point in points], 2.5 if name == OURS else 1.2
        [lines[name]] = axes.plot(misses, speeds, marker=".", color=colour, linewidth=width)
    axes.set(xscale="log", yscale="log", xlim=(1 - RECALLS[0], 0.9 * (1 - RECALLS[-1])))
    axes.set(title=f"{result.name}, {result.rows:,} x {result.dim}")
    axes.set(xlabel=f"Recall at k = {K}", ylabel="Queries per second, one thread")
    axes.set_xticks([1 - recall for recall in RECALLS], [str(recall) for recall in RECALLS])
    low, high = axes.get_ylim()
    ticks = [m * 10**e for e in range(7) for m in (1, 2, 5) if low <= m * 10**e <= high]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    return lines
