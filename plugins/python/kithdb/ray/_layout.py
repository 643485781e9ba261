"""The file that says which stores make up a collection, and the shard that each key belongs to."""

import json
import operator
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from kithdb.errors import (
    AlreadyExistsError,
    ArgumentError,
    ArgumentTypeError,
    CorruptError,
    NotFoundError,
    UnsupportedVersionError,
)

FILE = "collection.json"
VERSION = 1

KeyType = Literal["int", "str"]


@dataclass(frozen=True)
class Layout:
    dim: int
    keys: KeyType
    shards: list[str]
    """Their folders, relative to the collection's."""
    dtype: str = "f32"

    @classmethod
    def read(cls, root: Path) -> "Layout":
        try:
            fields = json.loads((root / FILE).read_bytes())
            if fields["version"] > VERSION:
                raise UnsupportedVersionError(f"a later kithdb wrote {root}; upgrade kithdb")
            layout = cls(
                fields["dim"], fields["keys"], fields["shards"], fields.get("dtype", "f32")
            )
            if not layout.shards or layout.keys not in ("int", "str"):
                raise ValueError("a field is out of range")
            return layout
        except (FileNotFoundError, NotADirectoryError):
            advice = "check the path, or make one with kithdb.ray.write"
            raise NotFoundError(f"there is no collection at {root}; {advice}") from None
        except (ValueError, KeyError, TypeError) as error:
            raise CorruptError(f"{root / FILE} is damaged ({error!r}); restore it") from None

    def publish(self, root: Path, scratch: Path) -> None:
        """Makes the collection appear, durably. `scratch` is a folder of the same file system."""
        with (draft := scratch / FILE).open("w") as file:
            json.dump({"version": VERSION, **asdict(self)}, file, indent=2)
            file.flush()
            _sync(file.fileno())
        try:
            # Unlike a rename, this cannot replace what another job has just published.
            os.link(draft, root / FILE)
        except FileExistsError:
            raise taken(root) from None
        # Windows cannot open a folder. There, syncing a file makes its names durable.
        named = os.open(root / FILE, os.O_RDWR) if os.name == "nt" else os.open(root, os.O_RDONLY)
        try:
            _sync(named)
        finally:
            os.close(named)
        draft.unlink()


def _sync(descriptor: int) -> None:
    """On macOS only a full sync empties the drive's cache, and not every file system has one."""
    if sys.platform == "darwin":
        import errno
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


def taken(root: Path) -> AlreadyExistsError:
    return AlreadyExistsError(f"{root} already holds something; choose a new or empty folder")


def partition(keys: Sequence[Any], key_type: KeyType, shards: int) -> list[list[int]]:
    """For each shard, the positions of its keys."""
    rows: list[list[int]] = [[] for _ in range(shards)]
    for row, encoded in enumerate(_encoded(keys, key_type)):
        rows[zlib.crc32(encoded) % shards].append(row)
    return rows


def _encoded(keys: Sequence[Any], key_type: KeyType) -> Iterator[bytes]:
    for row, key in enumerate(keys):
        try:
            if isinstance(key, bool):
                raise TypeError
            yield (
                str.encode(key) if key_type == "str" else operator.index(key).to_bytes(8, "little")
            )
        except TypeError:
            problem = f"the key of row {row} must be of type {key_type}, not {type(key).__name__}"
            raise ArgumentTypeError(problem) from None
        except (OverflowError, UnicodeError):
            problem = f"the key of row {row} must be valid text, or from 0 to 2**64 - 1"
            raise ArgumentError(f"{problem}, not {key!r:.60}") from None
