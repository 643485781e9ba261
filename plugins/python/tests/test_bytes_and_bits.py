import numpy as np
import pytest

import kithdb

RNG = np.random.default_rng(3)
BITS = RNG.integers(0, 2, (300, 20), np.uint8)
PACKED = np.packbits(BITS, axis=1)


@pytest.fixture
def bits(path):
    with kithdb.create(path, 20, "hamming", dtype="bit") as store:
        store.load(range(200), PACKED[:200], [{"text": f"w{n % 7}"} for n in range(200)])
        store.put(range(200, 250), BITS[200:250].astype(bool))
        with store.batch() as batch:
            batch.put(range(250, 299), PACKED[250:299].tolist())
        store.put(299, PACKED[299])
        yield store


def test_bits_go_in_packed_or_not_and_come_out_packed(bits):
    assert (bits.dim, bits.dtype, bits.metric) == (20, "bit", "hamming")
    stored = np.array([record.vector for record in bits.records()])
    np.testing.assert_array_equal(stored, PACKED, strict=True)
    np.testing.assert_array_equal(bits.get(7).vector, PACKED[7], strict=True)


def test_every_search_takes_packed_bits(bits):
    nearest = np.sort((BITS[:30, None] != BITS).sum(2))[:, :5]
    for queries in (PACKED[:30], BITS[:30]):
        assert bits.search(queries, 5, exact=True).distances.tolist() == nearest.tolist()
    assert bits.search(PACKED[3], 5).distances[0] == 0
    assert len(bits.search_within(PACKED[3], 5)) == ((BITS[3] != BITS).sum(1) <= 5).sum()
    assert bits.explain(PACKED[3]).hits.keys[0] == bits.verify(PACKED[3]).hits.keys[0] == 3
    bits.calibrate(PACKED[:40])
    assert bits.measure_recall(PACKED[:40]).mean >= 0.95
    bits.add_text_index("text")
    assert bits.search_hybrid(PACKED[3], "w3").keys[0] == 3
    assert 3 not in bits.search_like([3, 4], unlike=[5]).keys
    assert len(bits.search(PACKED[3], 5, diversity=0.5)) == 5
    keys, hits = bits.neighbours(k=4, exact=True)
    assert hits.distances[:30].tolist() == nearest[:, 1:].tolist()
    assert len(keys) == 300


@pytest.mark.parametrize(
    ("vector", "words"),
    [
        ([1, 2, 3, 4], "20 bits, which are 3 bytes when packed"),
        (np.array([-128, 5, 0], np.int8), "add 128"),
        ([0, 0, 1], "a bit after the first 20 is set"),
        ([0.5] * 20, "take the sign"),
    ],
)
def test_what_is_no_vector_of_bits_is_refused_with_the_way_out(bits, vector, words):
    for call in (bits.search, lambda vector: bits.put(999, vector)):
        with pytest.raises(kithdb.ArgumentError, match=words):
            call(vector)
    assert len(bits) == 300


@pytest.mark.parametrize(("dtype", "numpy_type"), [("u8", np.uint8), ("i8", np.int8)])
def test_bytes_keep_their_type_and_are_never_rounded(path, dtype, numpy_type):
    rows = RNG.integers(0, 256, (50, 6)).astype(numpy_type)
    with kithdb.create(path, 6, dtype=dtype) as store:
        store.put(range(50), rows)
        np.testing.assert_array_equal(store.get(9).vector, rows[9], strict=True)
        assert store.search(rows[9], 1).distances[0] == 0
        assert store.search(rows[9] + 0.25, 1).distances[0] == pytest.approx(0.25 * 6**0.5)
        for value in (0.5, 300.0, -200, 3 + 1e-9):
            with pytest.raises(kithdb.ArgumentError, match="not a whole number"):
                store.put(99, [1.0] * 5 + [value])
        assert len(store) == 50


def test_an_export_keeps_the_element_type_and_can_be_imported(bits, tmp_path):
    for name in ("out.npy", "out.parquet", "out.csv", "out.jsonl", "out.bvecs"):
        bits.export(tmp_path / name)
        with kithdb.create(tmp_path / f"{name}.kith", 20, "hamming", dtype="bit") as other:
            other.import_files([tmp_path / name])
            assert [it.vector.tolist() for it in other.records()] == PACKED.tolist()
