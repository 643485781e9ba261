"""What kithdb has to show, and whether a run showed it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from kithbench.dataset import K
from kithbench.measure import FLAT, Result
from kithbench.race import ESTIMATING, LEVELS, OURS, PLANNED, RIVAL, TOP_RECALL, Heat
from kithbench.sources import ASKED, HEADLINE, TOKEN_TABLES

LEAST_ON_ANY_SET = 1.1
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
    is_tokens = name.removesuffix("-dot") in TOKEN_TABLES
    least = 4 if is_tokens else 8
    yield judge(f"Import is {least}x as fast as {RIVAL}'s build", build and 1 / build, least)
    for heat in (heat for heat in result.heats if heat.form.k == K):
        search = f"Recall {heat.level}, {heat.form.name}"
        if is_tokens:
            yield judge(f"{search}: 2x the best peer", _over_best_peer(heat, heat.ours), least=2)
        if name == ASKED:
            yield judge(f"{search}: 1.8x the best peer", _over_best_peer(heat, heat.ours), 1.8)
        if name == ASKED and heat.level == LEVELS[0]:
            yield judge(f"{search}, by recall alone: 1.3x", _over_best_peer(heat, PLANNED), 1.3)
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
        search, named = f"Recall {level}, {form.name}", zip(judged, heats, strict=True)
        ratios = {result.name: _over_best_peer(heat, heat.ours) for result, heat in named}
        yield _on_average(search, "the best peer", 1.6 if form.k == K else 1.5, ratios)
        if form.k == K:
            estimating = (_over_best_peer(heat, ESTIMATING) for heat in heats)
            ratios = dict(zip(ratios, estimating, strict=True))
            yield _on_average(f"{search}, rescore=False", "the best peer", 2, ratios)
    batch = {result.name: result.exact_batch_qps.ratios.get(FLAT) for result in judged}
    single = {result.name: result.exact_single_qps.ratios.get(FLAT) for result in judged}
    yield _on_average("Exact, batch", FLAT, 4, batch)
    yield _on_average("Exact, one query per call", FLAT, 4, single)


def _over_best_peer(heat: Heat, ours: str | None) -> float | None:
    """0 if we do not reach the recall."""
    return heat.ratio(heat.best_peer, ours) if ours in heat.qps else 0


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
