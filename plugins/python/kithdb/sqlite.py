"""The SQLite extension, which adds tables for nearest-neighbour search.

    kithdb.sqlite.load(connection)
    connection.execute("CREATE VIRTUAL TABLE notes USING kithdb(embedding float[384], lang text)")

`python -m kithdb.sqlite` prints where it is, for other programs to load.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kithdb.errors import ArgumentError, ArgumentTypeError, Error, NotFoundError

__all__ = ["load", "path", "serialize"]

# SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION
_MAY_LOAD = 1005


def path() -> str:
    """The extension's file."""
    for file in (Path(__file__).parent / "lib").glob("kithdb.*"):
        return str(file.absolute())
    raise NotFoundError(
        "this build of kithdb lacks the SQLite extension; install the package with pip, "
        "or run plugins/python/build_backend.py before maturin"
    )


def load(connection: Any) -> None:
    """Loads the extension into a connection of `sqlite3` or `apsw`.

    Loading extensions is allowed only meanwhile, unless the connection tells that it was before.
    """
    if not hasattr(connection, "execute") or not hasattr(connection, "in_transaction"):
        raise ArgumentTypeError(
            f"connection must be one of sqlite3 or apsw, not {type(connection).__name__}"
        )
    if not hasattr(connection, "enable_load_extension"):
        raise Error(
            "this Python's sqlite3 module was built without loadable extensions, as pyenv's and "
            "macOS's are by default; `pip install apsw` and connect with apsw.Connection(path), "
            "or use a Python that was configured with --enable-loadable-sqlite-extensions"
        )
    was_allowed = _may_load(connection)
    connection.enable_load_extension(True)
    try:
        connection.load_extension(path())
    finally:
        connection.enable_load_extension(was_allowed)


def serialize(vector: ArrayLike) -> bytes:
    """A vector as the blob that a `float[N]` column takes."""
    try:
        array = np.asarray(vector, "<f4")
    except (TypeError, ValueError) as error:
        raise ArgumentTypeError(f"vector must hold numbers: {error}") from None
    if array.ndim != 1:
        raise ArgumentError(f"expected one vector, not an array of shape {array.shape}")
    return array.tobytes()


def _may_load(connection: Any) -> bool:
    if hasattr(connection, "getconfig"):
        return bool(connection.getconfig(_MAY_LOAD))
    return hasattr(connection, "config") and bool(connection.config(_MAY_LOAD, -1))


if __name__ == "__main__":
    print(path())
