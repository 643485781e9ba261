"""What kithdb has to show, and whether a run showed it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from kithbench.dataset import K
from kithbench.measure import FLAT, Result
from kithbench.race import OURS, RIVAL, TOP_RECALL
from kithbench.sources import HEADLINE

LEAST_ON_ANY_SET = 1.2
WIDE = 384
"""The dimensions from which size is judged."""


@dataclass(frozen=True)
class Verdict:
    target: str
    dataset: str
    found: str
    met: bool | None
    """None if the run did not measure it."""


def verdicts(result: Result) -> Iterator[Verdict]:
    """The targets that each set must meet by itself."""
    name, store = result.name, result.store

    def judge(target: str, ratio: float | None, least: float = 0, most: float = 1e9) -> Verdict:
        if ratio is None:
            return Verdict(target, name, "", None)
        return Verdict(target, name, f"{ratio:.2f}x", least <= ratio <= most)

    build = result.build_seconds.ratios.get(RIVAL)
    yield judge(f"Import is 3x as fast as {RIVAL}'s build", build and 1 / build, least=3)
    gain = result.second_thread_gain.ratios.get(RIVAL)
    yield judge(f"A second thread gains 0.9x what it gains {RIVAL}", gain, least=0.9)
    if result.dim >= WIDE:
        target = f"Walk codes and edges take at most 1/3 of {RIVAL}'s memory"
        yield judge(target, result.index_over_rival, most=1 / 3)
        yield judge("Disk is at most 1.6x the raw vectors", store.disk_over_raw, most=1.6)
    if name == "sift":
        yield Verdict("Opening takes under 50 ms", name, f"{store.open_ms:.1f}", store.open_ms < 50)
        changed = ", ".join(store.changed_by_open)
        yield Verdict("Opening changes no file", name, changed or "none", not changed)
    recall, agrees = store.default_recall, store.exact_agrees
    yield Verdict("The default search reaches recall 0.95", name, f"{recall:.4f}", recall >= 0.95)
    yield Verdict("Exact search agrees with f64", name, "agrees" if agrees else "differs", agrees)
    if name == "gauss":
        best = max(point.recall for point in result.curves[K][OURS])
        target = f"A fixed effort reaches recall {TOP_RECALL}"
        yield Verdict(target, name, f"{best:.4f}", best >= TOP_RECALL)


def search_verdicts(results: Sequence[Result]) -> Iterator[Verdict]:
    """The targets that are geometric means over the headline sets."""
    judged = [result for result in results if result.name in HEADLINE]
    for heats in zip(*(result.heats for result in judged), strict=True):
        form, level = heats[0].form, heats[0].level
        ratios = {
            result.name: 0 if heat.ours is None else heat.ratio(heat.best_peer)
            for result, heat in zip(judged, heats, strict=True)
        }
        yield _on_average(f"Recall {level}, {form.name}", "the best peer", form.must, ratios)
    batch = {result.name: result.exact_batch_qps.ratios.get(FLAT) for result in judged}
    single = {result.name: result.exact_single_qps.ratios.get(FLAT) for result in judged}
    yield _on_average("Exact, batch", FLAT, 4, batch)
    yield _on_average("Exact, one query per call", FLAT, 4, single)


def _on_average(what: str, peer: str, must: float, ratios: Mapping[str, float | None]) -> Verdict:
    target = f"{what}: {must}x {peer}, and {LEAST_ON_ANY_SET}x on each set"
    known = {name: ratio for name, ratio in ratios.items() if ratio is not None}
    if not known:
        return Verdict(target, "none", "", None)
    worst = min(known, key=known.__getitem__)
    mean = geometric_mean(known.values()) if known[worst] else 0
    met = mean >= must and known[worst] >= LEAST_ON_ANY_SET
    found = f"{mean:.2f}x; {known[worst]:.2f}x on {worst}"
    return Verdict(
        target, f"{len(known)} sets", found, met if len(known) == len(HEADLINE) else None
    )
