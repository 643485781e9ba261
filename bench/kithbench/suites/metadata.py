"""Filters that are new on each query beside cached ones, and the space that long texts take."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from statistics import median

import numpy as np

from kithbench import sources
from kithbench.arguments import add_rounds, add_set, positive
from kithbench.cache import Cache
from kithbench.dataset import Dataset, K
from kithbench.report import Section, table
from kithbench.rounds import alternate, seconds
from kithbench.targets import Verdict
from kithdb import Filter, field, key

QUERIES = 300
TENANTS = 1000
TEXT_BYTES = 10_000
MOST_DISK = 0.7

# Each gives another filter for each n.
FILTERS: dict[str, Callable[[int], Filter | None]] = {
    "None": lambda n: None,
    "$key != n": lambda n: key != n,
    "tenant = n": lambda n: field("tenant") == n % TENANTS,
    "tenant != n": lambda n: field("tenant") != n % TENANTS,
    "A range of half the rows": lambda n: field("share").between(n / 1e6, 0.5 + n / 1e6),
    "100 equalities, by OR": lambda n: Filter.any(key == 100 * n + at for at in range(100)),
    "title LIKE 'n%'": lambda n: field("title").starts_with(f"{n % TENANTS:03}"),
    "title ILIKE '%n%'": lambda n: field("title").ilike(f"%{n % TENANTS:03} T%"),
}


def add_arguments(parser: ArgumentParser, cache: Cache) -> None:
    add_set(parser, cache, "--set", "wordnet", "to filter")
    described = "the number of long texts (default: 50000)"
    parser.add_argument("--texts", type=positive, default=50_000, metavar="N", help=described)
    add_rounds(parser, 3)


def run(cache: Cache, arguments: Namespace) -> Iterator[Section]:
    yield _filters(cache, cache.dataset(arguments.set), arguments.rounds)
    yield _long_texts(cache, sources.glosses(), arguments.texts)


def _filters(cache: Cache, data: Dataset, rounds: int) -> Section:
    rng, queries, numbers = np.random.default_rng(9), data.queries[:QUERIES], count()
    tenants, shares = rng.integers(0, TENANTS, len(data.base)), rng.random(len(data.base))
    metadata = (
        {"tenant": tenant, "share": share, "title": f"{tenant:03} title {row}"}
        for row, (tenant, share) in enumerate(zip(tenants, shares, strict=True))
    )
    figures = {}
    with cache.fresh(data.base, metadata=metadata) as store:

        def microseconds(make: Callable[[int], Filter | None], is_new: bool) -> float:
            filters = [make(next(numbers)) for _ in queries] if is_new else [make(7)] * len(queries)
            store.search(queries[0], K, make(7))
            asked = list(zip(queries, filters, strict=True))
            return 1e6 * seconds(lambda: [store.search(q, K, it) for q, it in asked]) / len(asked)

        for name, make in FILTERS.items():
            trials = {it: partial(microseconds, make, it == "new") for it in ("cached", "new")}
            figures[name] = alternate(trials, rounds)
    rows = [
        [name, *(f"{median(it):,.0f}" for it in times.values())] for name, times in figures.items()
    ]
    text = table(["Microseconds a search", "The same filter", "A new one each time"], rows)
    return Section.of(f"{data.name}: new filters", [text], figures, [])


def _long_texts(cache: Cache, sentences: list[str], texts: int) -> Section:
    rng, raw = np.random.default_rng(10), 0
    per_text = TEXT_BYTES * len(sentences) // sum(len(it) + 2 for it in sentences)
    with cache.empty(8) as store:
        for first in range(0, texts, 100):
            drawn = rng.integers(0, len(sentences), (min(100, texts - first), per_text))
            bodies = [". ".join(sentences[at] for at in row) for row in drawn]
            raw += sum(len(body.encode()) for body in bodies)
            keys = range(first, first + len(bodies))
            store.put(keys, rng.random((len(keys), 8)), [{"text": body} for body in bodies])
        store.wait_idle()
        ratio = store.info().disk_bytes / raw
    text = (
        f"{texts:,} texts have {raw / 1e6:,.0f} MB, and their store takes {ratio:.2f} times that."
    )
    verdict = Verdict(
        f"Disk is at most {MOST_DISK}x the text", "texts", f"{ratio:.2f}x", ratio <= MOST_DISK
    )
    return Section.of("Long texts", [text], {"raw_bytes": raw, "disk_over_raw": ratio}, [verdict])
