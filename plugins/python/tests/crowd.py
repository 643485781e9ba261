"""Eight writers and two readers of one store, of which one is killed every few milliseconds.

It is a program of its own because it forks. It prints what happened, or fails.

Each life of a writer has its own keys. Its commit n puts rows n and n + HALF, deletes those of
commit n - KEPT, and sets the life's field in the writer's tally, which is a record too. So any
state can be checked by itself. Writers note in shared memory what they have been acknowledged.
"""

import fcntl
import json
import mmap
import os
import random
import signal
import struct
import sys
import time
import traceback
from pathlib import Path

import numpy as np

import kithdb

WRITERS, READERS, KEPT, HALF, LIFE = 8, 2, 3, 1 << 20, 1 << 21
PATH, KILLS = Path(sys.argv[1]), int(sys.argv[2])
OPTIONS = dict(shared=True, tail_rows=100, threads=1, timeout=300)
acknowledged = np.frombuffer(mmap.mmap(-1, 8 << 16), np.int64)
checks = np.frombuffer(mmap.mmap(-1, 8 * READERS), np.int64)


def keys_of(life, commit):
    return [life * LIFE + commit, life * LIFE + HALF + commit]


def check(store):
    due = acknowledged.copy()
    snapshot = store.snapshot()
    tallies = (snapshot.get(writer).metadata or {} for writer in range(WRITERS))
    commits = {int(life): last for tally in tallies for life, last in tally.items()}
    for life in np.flatnonzero(due):
        assert commits.get(life, 0) >= due[life], "an acknowledged commit is missing"
    expected = set(range(WRITERS))
    for life, last in commits.items():
        for commit in range(max(1, last - KEPT + 1), last + 1):
            expected.update(keys_of(life, commit))
    assert set(map(int, snapshot.keys())) == expected, "the records are not whole commits"
    return commits


def write(number, life, inherited):
    store = inherited if life % 2 else kithdb.open(PATH, **OPTIONS)
    for commit in range(1, HALF):
        with store.batch() as batch:
            batch.put(keys_of(life, commit), np.random.default_rng(commit).random((2, 64)))
            batch.delete(keys_of(life, commit - KEPT) if commit > KEPT else [])
            batch.update_metadata(number, {str(life): commit})
        acknowledged[life] = commit
        if commit % 50 == 0:
            check(store)


def read(number):
    store, before = kithdb.open(PATH, read_only=True, follow=True), {}
    while True:
        commits = check(store)
        assert all(commits.get(life, 0) >= last for life, last in before.items()), "it went back"
        before = commits
        checks[number] += 1
        time.sleep(0.005)


def fork(work, *arguments):
    if pid := os.fork():
        return pid
    try:
        work(*arguments)
    finally:
        traceback.print_exc()
        os._exit(1)


def holder(region):
    """The process that has a role, as the specification lays the locks out."""
    with (PATH / "LOCK").open() as file:
        question = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, (region + 1) << 32, 1, 0)
        kind, _, _, pid, _ = struct.unpack(
            "hhqqi4x", fcntl.fcntl(file, fcntl.F_OFD_GETLK, question)
        )
    return None if kind == fcntl.F_UNLCK else pid


def kill(pid):
    os.kill(pid, signal.SIGKILL)
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL, "it had failed"


def main(children):
    rng, victims = random.Random(1), dict.fromkeys(["merging", "sealing", "committing", "any"], 0)
    store = kithdb.create(PATH, 64, **OPTIONS)
    store.put(range(WRITERS), np.zeros((WRITERS, 64)))
    children |= {fork(read, number): None for number in range(READERS)}
    children |= {fork(write, number, number + 1, store): number for number in range(WRITERS)}
    life = WRITERS
    while life < WRITERS + KILLS or min(victims.values()) < 5:
        life += 1
        assert life < 20 * KILLS, victims
        time.sleep(rng.uniform(0, 0.08))
        writers = [pid for pid, number in children.items() if number is not None]
        role = rng.randrange(4)
        found = (holder(2 + role) for _ in range(2000 if role < 3 else 0))
        victim = next((pid for pid in found if pid in writers), None)
        victims[list(victims)[role if victim else 3]] += 1
        victim = victim or rng.choice(writers)
        kill(victim)
        number = children.pop(victim)
        children[fork(write, number, life, store)] = number
    while children:
        kill(children.popitem()[0])
    store.wait_idle()
    commits = check(store)
    store.close()
    assert check(kithdb.open(PATH)) == commits
    print(json.dumps({**victims, "commits": sum(commits.values()), "checks": int(checks.min())}))


if __name__ == "__main__":
    living = {}
    try:
        main(living)
    finally:
        for child in living:
            os.kill(child, signal.SIGKILL)
