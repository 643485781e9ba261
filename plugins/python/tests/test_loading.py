"""Bulk loads, whole and in blocks."""

import pytest

import kithdb


def test_a_load_says_what_it_did(store, points):
    store.put(1, points(1))
    assert store.load([1, 2, 2, 3], points(4)) == kithdb.Imported(3, replaced=1, repeated=1)


def test_blocks_appear_all_at_once(store, points):
    def blocks():
        yield range(10), points(10)
        assert len(store) == 0
        yield [9, 10], points(2), [{"n": 9}, None]

    assert store.load_blocks(blocks()) == kithdb.Imported(11, replaced=0, repeated=1)
    assert (len(store), store.get(9).metadata) == (11, {"n": 9})


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (([5, -1], [[1, 2, 3]] * 2), "block 1: the key of row 1 is negative"),
        (([5, 6], [[1, 2, 3], [1, 2, float("nan")]]), r"block 1: row 1 .*key 6.*NaN"),
        ([[1, 2, 3]], "block 1: a block is a tuple"),
    ],
)
def test_a_faulty_block_is_named_and_nothing_is_stored(store, path, points, block, cause):
    before = set(path.iterdir())
    with pytest.raises(kithdb.Error, match=cause):
        store.load_blocks([(range(3), points(3)), block])
    assert (len(store), set(path.iterdir())) == (0, before)


def test_closing_from_inside_a_load_raises_instead_of_waiting_for_itself(store, points):
    def blocks():
        yield range(3), points(3)
        store.close()

    with pytest.raises(kithdb.Error, match="inside its own load"):
        store.load_blocks(blocks())
    assert len(store) == 0


def test_progress_is_told_the_stage_and_can_cancel(path, points):
    def give_up(stage, done, total):
        assert 0 <= done <= total
        if stage not in ("", "Writing"):
            raise TimeoutError(stage)

    with kithdb.create(path, dim=64, threads=1) as store:
        with pytest.raises(TimeoutError):
            store.load(range(100_000), points(100_000, 64), progress=give_up)
        with pytest.raises(TypeError, match="progress must be a function"):
            store.close(progress=True)
        assert len(store) == 0
