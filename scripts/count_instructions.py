"""Counts the instructions that searches take under QEMU, and holds NEON to its targets.

python count_instructions.py X86_PROGRAM ARM_PROGRAM, both built from engine/examples/searches.rs
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

QUERIES = {"walk": 32, "sweep": 32, "exact": 1, "batch": 32}
"""Those of one round of each way to search."""
OVER_AVX2, OVER_PORTABLE = 2.5, 1 / 3


def instructions(line: list[str], simd: str) -> int:
    """QEMU lists each block of instructions when it translates it, and names it when it runs it."""
    traced = [line[0], "-d", "in_asm,exec,nochain", *line[1:]]
    lengths: dict[bytes, int] = {}
    total, listed = 0, None
    environment = {**os.environ, "KITHDB_SIMD": simd}
    with subprocess.Popen(traced, stderr=subprocess.PIPE, env=environment) as run:
        for text in run.stderr or ():
            if text.startswith(b"Trace"):
                block = text[9:23]
                if listed is not None:
                    lengths[block], listed = listed, None
                total += lengths[block]
            elif text.startswith(b"IN:"):
                listed = 0
            # The bytes of a long instruction go on in a line that has no name.
            elif listed is not None and text.startswith(b"0x") and b"  " in text.strip()[20:]:
                listed += 1
    if run.returncode:
        sys.exit(f"{line} failed")
    return total


def main(x86: str, arm: str) -> None:
    programs = {"avx2": ["qemu-x86_64", "-cpu", "Haswell-v4", x86]}
    programs |= {simd: ["qemu-aarch64", arm] for simd in ("neondot", "neon", "portable")}
    is_met = True
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        subprocess.run([x86, store := f"{folder}/store"], check=True)
        for way, queries in QUERIES.items():
            counts = {}
            for simd, program in programs.items():
                # The first round also opens the store and verifies its pages.
                lines = [[*program, store, way, rounds] for rounds in "12"]
                one, two = pool.map(instructions, lines, [simd] * 2)
                counts[simd] = (two - one) // queries
            print(way, ", ".join(f"{simd} {count:,}" for simd, count in counts.items()), flush=True)
            best = counts["neondot"]
            is_met &= best <= min(OVER_AVX2 * counts["avx2"], OVER_PORTABLE * counts["portable"])
    sys.exit(None if is_met else "a target is missed")


if __name__ == "__main__":
    main(*sys.argv[1:])
