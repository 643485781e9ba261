"""A store that has been written to, beside a fresh import of its live rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

import kithdb
from kithbench.cache import Cache
from kithbench.dataset import Rows, Vectors
from kithbench.pace import asking, race
from kithbench.report import table
from kithbench.rounds import median_ratio


@dataclass(frozen=True)
class Wear:
    name: str
    segments: int
    disk_ratio: float
    speed_ratio: float
    qps: dict[str, list[float]]
    recall: dict[str, float]
    """Of the default search, which is the one timed."""

    @classmethod
    def of(
        cls, name: str, used: kithdb.Store, cache: Cache, queries: Vectors, rounds: int
    ) -> "Wear":
        with cache.fresh(np.stack([record.vector for record in used.records()])) as fresh:
            stores = {"used": used, "fresh": fresh}
            # This also verifies the pages that the timed searches will touch.
            recall = {kind: store.measure_recall(queries).mean for kind, store in stores.items()}
            qps = race({kind: asking(store) for kind, store in stores.items()}, queries, rounds)
            info = used.info()
            disk_ratio = info.disk_bytes / fresh.info().disk_bytes
        speed_ratio = median_ratio(qps["used"], qps["fresh"])
        return cls(name, len(info.segments), disk_ratio, speed_ratio, qps, recall)


def in_batches(rows: Rows, size: int) -> list[Rows]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def describe(wears: Sequence[Wear]) -> str:
    rows = [
        [
            wear.name,
            str(wear.segments),
            f"{wear.disk_ratio:.2f}x",
            f"{wear.speed_ratio:.2f}x",
            *(f"{median(wear.qps[kind]):,.0f} at {wear.recall[kind]:.3f}" for kind in wear.qps),
        ]
        for wear in wears
    ]
    header = ["Against a fresh import", "Segments", "Disk", "Speed", "Queries/s at recall", "Fresh"]
    return table(header, rows)
