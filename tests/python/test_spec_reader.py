"""SPEC.md is enough to read what this release writes."""

import shutil

import numpy as np
import pytest

import kithdb
import spec_reader


def listed(path):
    with kithdb.open(path, read_only=True) as store:
        return {it.key: (tuple(it.vector.tolist()), it.metadata) for it in store.records()}


@pytest.mark.parametrize(("keys", "dtype"), [("int", "f32"), ("str", "f16")])
def test_it_lists_the_same_records_at_every_step(tmp_path, keys, dtype):
    path, rng = tmp_path / "store", np.random.default_rng(3)
    settings = dict(keys=keys, dtype=dtype, tail_rows=150, background=False)
    with kithdb.create(path, 5, **settings) as store:
        for step in range(24):
            numbers = rng.integers(0, 400, 60).tolist()
            chosen = numbers if keys == "int" else ["é" * (n % 3) + str(n) for n in numbers]
            metadata = [{"n": n} if n % 2 and step % 5 else None for n in numbers]
            write = store.load if step % 7 == 3 else store.put
            write(chosen, rng.standard_normal((60, 5)), metadata)
            store.delete(chosen[:10])
            if step == 10:
                store.add_index("second", "srs")
            if step == 14:
                store.add_text_index("n")
            if step == 18:
                store.compact()
            assert spec_reader.read(path) == listed(path)
    assert spec_reader.read(path) == listed(path) != {}


def test_a_file_whose_trailer_takes_several_pages(tmp_path):
    with kithdb.create(tmp_path, 1024, index="flat") as store:
        store.load(range(700), np.random.default_rng(4).standard_normal((700, 1024)))
    assert spec_reader.read(tmp_path) == listed(tmp_path)


def test_it_agrees_on_what_is_damage_and_what_is_an_unfinished_write(tmp_path):
    with kithdb.create(tmp_path / "store", 2, background=False) as store:
        store.load(range(50), np.ones((50, 2)))
        store.delete(3)
        store.load([99], [[1, 2]])
        for key in range(100, 104):
            store.put(key, [key, 0])
        shutil.copytree(store.path, crashed := tmp_path / "crashed")

    outcomes = set()
    for pattern in ("MANIFEST", "*.wal", "*.deleted", "*.records"):
        for file in crashed.glob(pattern):
            sound = file.read_bytes()
            for at in range(0, len(sound), 7 if file.suffix == ".wal" else 4096):
                file.write_bytes(sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :])
                try:
                    records = listed(crashed)
                except kithdb.CorruptError:
                    outcomes.add("damage")
                    with pytest.raises(spec_reader.UnreadableError):
                        spec_reader.read(crashed)
                else:
                    outcomes.add(len(records))
                    assert spec_reader.read(crashed) == records, (file.name, at)
            file.write_bytes(sound)
    assert outcomes == {"damage", 53, 54}
