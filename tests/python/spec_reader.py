"""Lists the records of a store, knowing nothing but SPEC.md. It needs only the standard library.

python spec_reader.py STORE
"""

import json
import struct
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32, decompress

VERSION = 2
FEATURES = {"bits", "bytes", "long-texts", "properties", "seeds", "text-indexes"}
PAGE = 4096
LOG_HEADER = 48

T = TypeVar("T")
Key = int | str
Record = tuple[tuple[float, ...], dict[str, Any] | None]


class UnreadableError(Exception):
    """The store is damaged, or too new."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise UnreadableError(problem)


class Cursor:
    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at

    def take(self, length: int) -> bytes:
        self.at += length
        require(self.at <= len(self.data), "a field runs past the end")
        return self.data[self.at - length : self.at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def text(self) -> str:
        return self.take(*self.unpack("I")).decode()

    def items(self, item: Callable[[], T]) -> list[T]:
        return [item() for _ in range(*self.unpack("I"))]


@dataclass
class File:
    number: int
    store_id: bytes
    length: int
    trailer_crc: int


@dataclass
class Segment:
    rows: int
    records: File
    deleted: File | None


@dataclass
class Log:
    number: int
    salt: int
    first: int
    durable_length: int
    is_open: int


class Manifest:
    def __init__(self, data: bytes) -> None:
        copies = [copy for at in (0, len(data) // 2) if (copy := self._intact(data[at:]))]
        require(copies, "both copies of the manifest are damaged")
        self._cursor = cursor = Cursor(copies[0], 8)
        (version,) = cursor.unpack("I12x")
        require(version <= VERSION, "the store is too new")
        features = set(cursor.items(cursor.text) if version == 2 else ())
        require(features <= FEATURES, "the store is too new")
        dim, _metric, keys, elements = cursor.unpack("40xIBBBx")
        self.has_text_keys = keys == 2
        self.dim, self.has_bits = dim, elements == 5
        self.vector_layout = f"{-(-dim // 8) if self.has_bits else dim}{'feBbB'[elements - 1]}"
        self.indexes = cursor.items(lambda: (cursor.text(), cursor.text()))
        self.segments = cursor.items(self._segment)
        self.logs = cursor.items(lambda: Log(*cursor.unpack("QQQQI")))
        _queries = cursor.items(self._file)
        host = cursor.items(lambda: (cursor.text(), cursor.items(lambda: cursor.take(16))))
        self.token = next((token for _, tokens in host for token in tokens), None)
        self.properties = json.loads(cursor.text()) if "properties" in features else {}

    @staticmethod
    def _intact(data: bytes) -> bytes | None:
        copy = data[: int.from_bytes(data[16:24], "little")]
        is_sound = crc32(copy[:-4]) == int.from_bytes(copy[-4:], "little")
        return copy if copy.startswith(b"kithmani") and is_sound else None

    def vector(self, stored: tuple[Any, ...]) -> tuple[float, ...]:
        if self.has_bits:
            return tuple(stored[at // 8] >> (7 - at % 8) & 1 for at in range(self.dim))
        return stored

    def _file(self) -> File:
        return File(*self._cursor.unpack("Q16sQI"))

    def _segment(self) -> Segment:
        rows, deleted = self._cursor.unpack("II")
        records, _codes, _columns = self._file(), self._file(), self._file()
        segment = Segment(rows, records, self._file() if deleted else None)
        for _name, spec in self.indexes:
            for _index_or_curve in range(1 if spec.startswith("text:") else 2):
                self._file()
        return segment


def sections(folder: Path, file: File, suffix: str) -> dict[str, bytes]:
    """Those of a page file, by tag and any version above 1. A damaged one is left out."""
    data = (folder / f"{file.number:08}.{suffix}").read_bytes()
    require(len(data) == file.length, f"the {suffix} file has the wrong length")
    pages = len(data) // PAGE
    size = next(t for t in range(1, pages) if t == -(-(1584 + 4 * (pages - 2 * t)) // PAGE))
    body = pages - 2 * size
    copies = [data[first * PAGE : (first + size) * PAGE] for first in (body, body + size)]
    intact = [copy for copy in copies if crc32(copy) == file.trailer_crc]
    require(intact, f"both trailers of the {suffix} file are damaged")

    crcs, cursor, found = Cursor(intact[0], 1584).unpack(f"{body}I"), Cursor(intact[0], 8), {}
    read_version, count = cursor.unpack("I24xI8x")
    for tag, version, first, length in (cursor.unpack("4sIQQ") for _ in range(count)):
        require(max(read_version, version - (tag == b"META")) <= 1, "the store is too new")
        own = range(first, first + -(-length // PAGE))
        if all(crc32(data[page * PAGE : (page + 1) * PAGE]) == crcs[page] for page in own):
            found[tag.decode() + ("2" if version == 2 else "")] = data[
                first * PAGE : first * PAGE + length
            ]
        else:
            require(suffix == "deleted", f"section {tag} is damaged")
    return found


def pieces(data: bytes, offsets: bytes) -> list[bytes]:
    return [data[a:b] for (a,), (b,) in pairwise(struct.iter_unpack("<Q", offsets))]


def inflated(blocks: bytes) -> list[bytes]:
    cursor, texts = Cursor(blocks), list[bytes]()
    while cursor.at < len(blocks):
        first, length = cursor.unpack("II")
        require(first == len(texts), "a block is out of place")
        texts += decompress(cursor.take(length), wbits=-15).split(b"\n")[:-1]
    return texts


def live_rows(folder: Path, manifest: Manifest, segment: Segment) -> Iterator[tuple[Key, Record]]:
    own, deleted = sections(folder, segment.records, "records"), 0
    if segment.deleted:
        twins = sections(folder, segment.deleted, "deleted")
        require(twins, "both bitmaps are damaged")
        deleted = int.from_bytes(twins.get("BITS") or twins["BIT2"], "little")
    keys: list[Key]
    if manifest.has_text_keys:
        keys = [key.decode() for key in pieces(own["KEYS"], own["KOFF"])]
    else:
        keys = [key for (key,) in struct.iter_unpack("<Q", own["KEYS"])]
    vectors = struct.iter_unpack("<" + manifest.vector_layout, own["VECT"])
    texts = pieces(own["META"], own["MOFF"]) if "META" in own else [b""] * segment.rows
    texts = inflated(own["META2"]) if "META2" in own else texts
    for row, (key, vector, text) in enumerate(zip(keys, vectors, texts, strict=True)):
        if not deleted >> row & 1:
            yield key, (manifest.vector(vector), json.loads(text) if text else None)


def valid_record(data: bytes, at: int, salt: int) -> tuple[int, int, bytes] | None:
    """Its sequence number, durable mark and payload."""
    if at + 32 > len(data):
        return None
    length, sequence, mark, payload_crc, crc = struct.unpack_from("<QQQII", data, at)
    if crc != crc32(struct.pack("<QQ", salt, at) + data[at : at + 28]):
        return None
    payload = data[at + 32 : at + 32 + length]
    is_whole = len(payload) == length and crc32(payload) == payload_crc
    return (sequence, mark, payload) if is_whole else None


def payloads(folder: Path, log: Log) -> Iterator[bytes]:
    data, at, expected = (folder / f"{log.number:08}.wal").read_bytes(), LOG_HEADER, log.first
    while record := valid_record(data, at, log.salt):
        sequence, _, payload = record
        require(sequence == expected, "a commit is out of order")
        yield payload
        at, expected = at + 32 + len(payload), expected + 1
    require(at >= log.durable_length, "the log ends before its durable length")
    require(log.is_open or len(data) == log.durable_length, "bytes follow a closed log")
    later = (valid_record(data, start, log.salt) for start in range(at + 1, len(data)))
    require(all(mark < expected for _, mark, _ in filter(None, later)), "a synced commit is gone")


def read(folder: Path) -> dict[Key, Record]:
    """The vector and the metadata of every key. No writer may be at work."""
    manifest = Manifest((folder / "MANIFEST").read_bytes())
    records = dict(row for it in manifest.segments for row in live_rows(folder, manifest, it))
    for payload in (payload for log in manifest.logs for payload in payloads(folder, log)):
        cursor = Cursor(payload)
        while cursor.at < len(payload):
            (change,) = cursor.unpack("B")
            require(change in (1, 2), "a change is neither a put nor a delete")
            key = cursor.text() if manifest.has_text_keys else cursor.unpack("Q")[0]
            records.pop(key, None)
            if change == 1:
                vector, text = cursor.unpack(manifest.vector_layout), cursor.text()
                records[key] = manifest.vector(vector), json.loads(text) if text else None
    return records


if __name__ == "__main__":
    for key, (vector, metadata) in sorted(read(Path(sys.argv[1])).items()):
        print(json.dumps({"key": key, "vector": vector, "metadata": metadata}))
