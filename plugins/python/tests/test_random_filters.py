"""Patterns, times and fields inside arrays, against a plain evaluation of seeded records."""

import operator
import random
import re
from datetime import datetime, timedelta, timezone

import pytest

from kithdb import field

ORDERS = [operator.eq, operator.lt, operator.le, operator.gt, operator.ge]


def text(rng):
    return "".join(rng.choices("aAéÉ%_\n", k=rng.randrange(4))) + "a" * rng.choice(
        [0, 0, 254, 4000]
    )


def moment(rng):
    steps = timedelta(hours=7 * rng.randrange(9), milliseconds=250 * rng.randrange(3))
    zone = timezone(timedelta(minutes=rng.choice([0, -720, 330, 840])))
    return (datetime(2023, 12, 31, tzinfo=timezone.utc) + steps).astimezone(zone)


def comparison(rng, inside):
    """A filter, and the same test for one item."""
    order, name = rng.choice(ORDERS), rng.choice(["text", "at", "like", "ilike"])
    if name == "at":
        at = moment(rng)
        return order(field(*inside, "at"), at), lambda it: order(
            datetime.fromisoformat(it["at"]), at
        )
    target, value = field(*inside, "text"), text(rng)
    if name == "text":
        return order(target, value), lambda it: order(it["text"].encode(), value.encode())
    forms = {"%": ".*", "_": ".", "\\%": "%", "a": "a", "É": "É"}
    parts = rng.choices(list(forms), k=rng.randrange(3)) + rng.choice([[], ["%"]])
    pattern = re.compile("".join(map(forms.get, parts)), re.S | re.I * (name == "ilike"))
    return getattr(target, name)("".join(parts)), lambda it: pattern.fullmatch(it["text"])


@pytest.mark.parametrize(
    ("write", "rows", "version"), [("put", 90, 1), ("load", 40, 1), ("load", 200, 2)]
)
def test_they_match_what_they_should(store, points, write, rows, version):
    rng = random.Random(rows)

    def item():
        return {"text": text(rng), "at": moment(rng).isoformat(rng.choice("T "))}

    records = [item() | {"items": [item(), item()]} for _ in range(rows)]
    getattr(store, write)(range(rows), points(rows), records)
    assert store.info().format_version == version
    for inside in [[], ["items"]] * 60:
        filter, holds = comparison(rng, inside)
        passes = [any(map(holds, it["items"] if inside else [it])) for it in records]
        for asked, wanted in [(filter, True), (~filter, False)]:
            expected = [key for key, it in enumerate(passes) if it == wanted]
            assert list(store.keys(asked)) == expected, asked
