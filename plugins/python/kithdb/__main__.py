"""The `kithdb` command, which is also `python -m kithdb`."""

import signal
import sys
from importlib.util import find_spec
from pathlib import Path

from kithdb import _kithdb

# -P keeps a `kithdb.py` or a `numpy.py` in the working folder from standing in for the package.
RELAUNCH = ["-P", "-m", "kithdb"] if sys.version_info >= (3, 11) else ["-m", "kithdb"]


def main() -> int:
    """Run the command that `sys.argv` names, and return its exit code."""
    arguments = sys.argv[1:]
    command = next((argument for argument in arguments if not argument.startswith("-")), None)
    if command == "import" and any(map(_is_hdf5, arguments)):
        arguments.remove(command)
        return _import_hdf5(arguments)
    # Python's handler only leaves a note for the interpreter, which does not run meanwhile.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _kithdb.run_command(["kithdb", *arguments], sys.executable, RELAUNCH)


def _is_hdf5(argument: str) -> bool:
    return argument.lower().endswith((".hdf5", ".h5")) and Path(argument).is_file()


def _import_hdf5(arguments: list[str]) -> int:
    if find_spec("h5py") is None:
        print("error: reading HDF5 needs h5py; run `pip install h5py`", file=sys.stderr)
        return 1
    from kithdb._hdf5_command import run

    return run(arguments)


if __name__ == "__main__":
    sys.exit(main())
