"""maturin's build, after one of the SQLite extension, which the package carries.

The extension is a second library, as programs without Python load it too. maturin builds only one.
Before `maturin build` or `maturin develop`, run this file.
"""

import json
import os
import shlex
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent / "kithdb"


def build_sqlite_extension() -> None:
    # The same profile and target as maturin is given.
    given = shlex.split(os.environ.get("MATURIN_PEP517_ARGS", "").replace("=", " "))
    settings = {"--profile": "release"} | dict(pairwise(given))
    choices = [f"{name}={settings[name]}" for name in ("--profile", "--target") if name in settings]
    line = ["cargo", "build", "-p", "kithdb-sqlite", "--message-format=json-render-diagnostics"]
    output = subprocess.check_output([*line, *choices], cwd=PACKAGE.parent, text=True)
    messages = [json.loads(message) for message in output.splitlines()]
    [files] = [it["filenames"] for it in messages if _target(it) == "kithdb_sqlite"]
    [library] = [file for file in map(Path, files) if file.suffix in (".so", ".dylib", ".dll")]
    shutil.rmtree(PACKAGE / "lib", ignore_errors=True)
    (PACKAGE / "lib").mkdir()
    shutil.copy(library, PACKAGE / "lib" / f"kithdb{library.suffix}")


def _target(message: dict[str, Any]) -> str | None:
    return message["target"]["name"] if message["reason"] == "compiler-artifact" else None


def __getattr__(name: str) -> Any:
    """The hooks of a build backend."""
    import maturin

    hook = getattr(maturin, name)

    def with_extension(*arguments: Any, **settings: Any) -> Any:
        build_sqlite_extension()
        return hook(*arguments, **settings)

    return with_extension if name in ("build_wheel", "build_editable") else hook


if __name__ == "__main__":
    build_sqlite_extension()
