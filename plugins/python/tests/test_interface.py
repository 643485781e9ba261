"""What an editor, a type checker and a prompt show of the package."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kithdb


def test_the_stubs_match_the_native_module(tmp_path):
    environment = {**os.environ, "MYPYPATH": str(Path(kithdb.__file__).parents[1])}
    check = [sys.executable, "-m", "mypy.stubtest", "--concise", "kithdb._kithdb"]
    (settings := tmp_path / "mypy.ini").write_text("[mypy]\nignore_missing_imports = True\n")
    subprocess.run([*check, "--mypy-config-file", settings], env=environment, check=True)


@pytest.mark.parametrize("name", sorted(set(kithdb.__all__) - {"__version__"}))
def test_everything_public_has_a_docstring(name):
    public = getattr(kithdb, name)
    members = inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) else []
    assert public.__doc__
    assert [name for name, member in members if name[0] != "_" and not member.__doc__] == []


def test_importing_needs_no_extra():
    loaded = "import sys, kithdb; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", loaded], text=True).split()
    assert not {"h5py", "langchain_core", "pandas", "pyarrow"} & set(modules)


def test_a_record_of_the_most_dimensions_prints_on_one_line(path):
    with kithdb.create(path, kithdb.limits.dimensions, keys="str", dtype="f16") as store:
        store.put("a", np.ones(store.dim))
        assert (store.key_type, store.dtype) == ("str", "f16")
        shown = repr(store.get("a"))
    assert shown == "Record(key='a', vector=[1., 1., 1., ..., 1., 1., 1.], metadata=None)"
