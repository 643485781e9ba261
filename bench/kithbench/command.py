"""Running the `kithdb` command, and watching what it takes."""

import re
import subprocess
import sys
from pathlib import Path
from time import perf_counter, sleep


def watch(*words: str | Path) -> tuple[float, float]:
    """The command's seconds, and its peak anonymous memory in MiB. Mapped files do not count."""
    start, peak_kib = perf_counter(), 0
    line = [sys.executable, "-m", "kithdb", *words]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            status = Path(f"/proc/{child.pid}/status").read_text()
            if found := re.search(r"RssAnon:\s+(\d+)", status):
                peak_kib = max(peak_kib, int(found[1]))
            sleep(0.002)
    if child.returncode != 0:
        raise subprocess.CalledProcessError(child.returncode, line)
    return perf_counter() - start, peak_kib / 1024
