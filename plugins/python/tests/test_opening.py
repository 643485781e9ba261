"""Opening or creating, overwriting, destroying, and the lock."""

import gc
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest

import kithdb


def test_open_or_create_can_be_run_again(path):
    for key in range(2):
        with kithdb.open_or_create(path, dim=3, metric="cosine") as store:
            store.put(key, [1, 2, 3])
    with pytest.raises(kithdb.ArgumentError, match="dim=3, metric=cosine"):
        kithdb.open_or_create(path, dim=4, metric="cosine")
    assert list(kithdb.open(path, read_only=True)) == [0, 1]


def test_overwrite_and_destroy_take_only_a_store_that_is_closed(store, path):
    store.put(1, [1, 2, 3])
    for call in (kithdb.destroy, lambda path: kithdb.create(path, 5, overwrite=True)):
        with pytest.raises(kithdb.LockedError, match="this process") as caught:
            call(path)
        assert pickle.loads(pickle.dumps(caught.value)).pid == os.getpid()
    store.close()
    with kithdb.create(path, 5, overwrite=True) as fresh:
        assert (len(fresh), fresh.dim) == (0, 5)
    with pytest.raises(kithdb.NotAStoreError):
        kithdb.destroy(path.parent, missing_ok=True)
    kithdb.destroy(path)
    kithdb.destroy(path, missing_ok=True)
    with pytest.raises(kithdb.NotFoundError):
        kithdb.destroy(path)


def test_a_timeout_waits_for_the_lock_and_ctrl_c_ends_the_wait(store, path):
    with pytest.raises(kithdb.LockedError):
        kithdb.open(path, timeout=0.01)
    for bad in (-1, float("nan")):
        with pytest.raises(kithdb.ArgumentError, match="timeout"):
            kithdb.open(path, timeout=bad)

    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            kithdb.open(path, timeout=float("inf"))
    finally:
        signal.signal(signal.SIGALRM, before)
    threading.Timer(0.05, store.close).start()
    kithdb.open(path, timeout=300).close()


def test_a_rerun_notebook_cell_harms_no_store(path, caplog):
    def cell(key):
        shutil.rmtree(path, ignore_errors=True)
        store = kithdb.create(path, 3)
        store.put(key, [1, 2, 3])
        return store

    first, second = cell(1), cell(2)
    with pytest.raises(kithdb.RemovedError, match="removed or replaced"):
        first.put(9, [1, 2, 3])
    third = cell(3)
    third.close()
    del first, second
    gc.collect()
    assert list(kithdb.open(path)) == [3]
    assert not kithdb.fsck(path).findings
    assert "did not close cleanly" in caplog.text


def test_a_relative_path_stays_where_it_was(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    with kithdb.create("store", 3) as store:
        monkeypatch.chdir("elsewhere")
        store.put(1, [1, 2, 3])
        store.compact()
    assert (len(kithdb.open(tmp_path / "store")), [*tmp_path.glob("elsewhere/*")]) == (1, [])


FORKING_WRITER = """
import kithdb, os, sys
store = kithdb.create(sys.argv[1], 3)
store.put(1, [1, 2, 3])
if os.fork() == 0:
    print("forked", flush=True)
sys.stdin.read()
os._exit(0)
"""


def test_the_lock_goes_with_a_killed_writer_whose_worker_lives_on(path):
    line = [sys.executable, "-c", FORKING_WRITER, path]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"forked\n"
        with pytest.raises(kithdb.LockedError, match=f"process {writer.pid}") as caught:
            kithdb.open(path)
        assert caught.value.pid == writer.pid
        writer.kill()
        writer.wait()
        assert list(kithdb.open(path)) == [1]


def test_upkeep_shows_in_info_and_in_the_log(path, points, caplog):
    caplog.set_level(logging.INFO, "kithdb")
    with kithdb.create(path, 3, tail_rows=50) as store:
        store.put(range(50), points(50))
        store.wait_idle()
        assert store.info().upkeep == kithdb.Upkeep(sealed_rows=50)
    assert "seal finished" in caplog.text
    assert f"store={path}, rows=50" in caplog.text


def test_a_failure_in_the_background_is_logged_with_no_further_call(path, points, caplog):
    with kithdb.create(path, 300, index="flat") as store:
        for first in (0, 20):
            store.load(range(first, first + 20), points(20, 300))
        file = min(path.glob("*.records"))
    file.write_bytes((sound := file.read_bytes())[:5000] + b"damage" + sound[5006:])

    store = kithdb.open(path)
    for _ in range(30_000):
        if "a merge failed" in caplog.text:
            break
        time.sleep(0.01)
    assert file.name in caplog.text
    store.put(99, points(1, 300)[0])
    assert file.name in store.info().upkeep.problem
    with pytest.raises(kithdb.CorruptError):
        store.close()
    assert len(kithdb.open(path, read_only=True)) == 41
