"""Several processes that write to one store, and readers that follow them."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import kithdb


@pytest.fixture
def shared(path):
    with kithdb.create(path, 3, shared=True, timeout=1) as store:
        yield store


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's description of a lock")
def test_eight_writers_lose_nothing_through_200_kills(path):
    line = [sys.executable, "-W", "ignore", Path(__file__).with_name("crowd.py"), path, "200"]
    tally = json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout)
    print(tally)
    assert min(tally.values()) >= 5
    assert not kithdb.fsck(path).findings


def test_a_stopped_writer_is_named_and_the_others_go_on_once_it_is_gone(shared, path):
    program = """
import sys, kithdb, numpy
store = kithdb.open(sys.argv[1], shared=True, unsynced_commits=True)
print(flush=True)
while True:
    store.put(range(1, 2000), numpy.ones((1999, 3)))
"""
    with subprocess.Popen([sys.executable, "-c", program, path], stdout=subprocess.PIPE) as other:
        other.stdout.readline()

        def stop_it_until_it_is_in_the_way():
            for _ in range(1000):
                other.send_signal(signal.SIGCONT)
                time.sleep(0.01)
                other.send_signal(signal.SIGSTOP)
                os.waitpid(other.pid, os.WUNTRACED)
                shared.put(0, [0, 0, 0])

        try:
            with pytest.raises(kithdb.LockedError, match=f"process {other.pid}") as raised:
                stop_it_until_it_is_in_the_way()
            assert raised.value.pid == other.pid
            assert len(shared) in (0, 1, 1999, 2000)
        finally:
            other.kill()
    shared.put(5000, [1, 2, 3])
    shared.compact()
    assert 5000 in shared


def test_the_commands_that_write_join_a_shared_store(shared, path, command, points, tmp_path):
    def succeed(*arguments):
        done = command(*arguments)
        assert done.returncode == 0, done.stderr

    rows = [
        {"key": key, "vector": it, "metadata": {"n": key}}
        for key, it in enumerate(points(60).tolist())
    ]
    (tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
    shared.put(100, [1, 2, 3])
    succeed("import", path, "rows.jsonl")
    assert len(shared) == 61
    succeed("delete", path, "--filter", "n < 10")
    succeed("recall", path, "--queries", "rows.jsonl", "--calibrate")
    succeed("index", "add", path, "small", "srs")
    succeed("compact", path)
    assert shared.search([1, 2, 3], 1, index="small").keys.tolist() == [100]
    assert (len(shared), len(shared.info().segments)) == (51, 1)
    succeed("index", "add", path, "other", "flat")
    shared.drop_index("other")
    for exclusive in (["destroy", path], ["fsck", path, "--repair"]):
        assert f"open as shared, such as process {os.getpid()}" in command(*exclusive).stderr


def test_a_follower_keeps_up_with_writers_that_come_and_go(path):
    kithdb.create(path, 3).close()
    with kithdb.open(path, read_only=True, follow=True) as follower:
        for round, shared in enumerate([False, True, True, False]):
            with kithdb.open(path, shared=shared, tail_rows=7, background=False) as writer:
                assert writer.shared == shared
                for key in range(30 * round, 30 * round + 30):
                    writer.put(key, [key, 0, 0])
                    writer.delete(key // 2)
                    assert list(follower.keys()) == list(writer.keys())
                before = follower.snapshot()
                writer.put(1000 + round, [1, 1, 1])
            assert (len(follower), follower.last_key()) == (len(before) + 1, 1000 + round)
        kithdb.create(path, 3, overwrite=True).close()
        with pytest.raises(kithdb.ArgumentError, match="another store"):
            len(follower)


def test_only_a_reader_follows(shared, path):
    with pytest.raises(kithdb.ArgumentError, match="read_only"):
        kithdb.open(path, follow=True)
    with pytest.raises(kithdb.LockedError, match="open it as shared too"):
        kithdb.open(path)
