"""What a run was measured on."""

import os
import platform
import re
from importlib.metadata import distributions
from pathlib import Path

import kithdb

BASELINES = (
    "annoy",
    "faiss-cpu",
    "hnswlib",
    "isal",
    "lancedb",
    "qdrant-edge-py",
    "rabitqlib",
    "usearch",
    "zvec",
)


def describe() -> dict[str, str]:
    return {
        "processor": _processor(),
        "cores": str(os.cpu_count()),
        "KITHDB_SIMD": os.environ.get("KITHDB_SIMD", "unset"),
        "python": platform.python_version(),
        "kithdb": kithdb.__version__,
        **{found.name: found.version for name in BASELINES for found in distributions(name=name)},
    }


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.+)", cpuinfo.read_text())
    return named[1] if named else platform.machine()
