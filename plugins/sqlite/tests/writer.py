"""For each line of input, two processes write to a database until they are killed."""

import os
import signal
import sys
import time
import traceback

import numpy as np
import sql


def say(*words):
    os.write(1, f"{' '.join(map(str, words))}\n".encode())


def write(seed):
    db, rng = sql.connect(sys.argv[1]), np.random.default_rng(seed)
    db.set_busy_handler(lambda _: time.sleep(0.001) or True)
    while True:
        say("writing")
        db.execute("BEGIN IMMEDIATE")
        group, year = (
            int(rng.integers(5)),
            db.execute("SELECT coalesce(max(year), 2009) + 1 FROM notes").get,
        )
        vectors = enumerate(rng.standard_normal((300, sql.DIM), np.float32), 300 * group)
        db.executemany(
            "REPLACE INTO notes VALUES (?, ?, 'en', ?)",
            [(at, it.tobytes(), year) for at, it in vectors],
        )
        db.execute("COMMIT")
        say(group, year)
        if seed[1] and rng.random() < 0.6:
            say("indexing")
            sql.call(db, rng.choice(["wait_idle", "compact", "rebuild"]))


for line in sys.stdin:
    number, seconds = line.split()
    children = []
    for child in range(2):
        children.append(os.fork())
        if children[-1] == 0:
            try:
                write([int(number), child])
            except Exception:
                traceback.print_exc()
                say("failed")
            os._exit(1)
    time.sleep(float(seconds))
    for child in children:
        os.kill(child, signal.SIGKILL)
        if os.waitpid(child, 0)[1] != signal.SIGKILL:
            say("failed")
        time.sleep(float(seconds) / 4)
    say("killed")
