"""Writes first inputs for the fuzz targets into a folder: `python seeds.py FOLDER`.

The first byte of an input chooses what is done with the rest.
"""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

TEXTS = {
    0: ["n >= 3 AND NOT word IN ('w1', 'w2')", "body LIKE 'w1%' OR a.b BETWEEN 1 AND 2.5"],
    2: ['+w1 "w2 w3" -w4 w5*'],
    3: ["body", '"a b".c'],
    4: ["3.3fe0000000000000.7", "100w3.0.s6162"],
    5: ["graph:degree=16,slack=1.25", "text:field=a,language=german", "0.01"],
    6: ['{"body": ["a b", "c"], "n": 1.5e3, "in": {"a": [null, true]}}'],
    7: ["Caf\u00e9's IBM-704 \u6771\u4eac running 3.14"],
}


def files() -> Iterator[bytes]:
    rows = np.arange(6, dtype=np.float32).reshape(2, 3)
    yield b'\x01id,embedding,at\n7,"[0.5,1]",2024-05-01\n8,"[2,3]",2024-05-02\n'
    yield b"\x11" + b"7\t[0.5,1]\ta\\tb\n8\t[2,3]\t\\N\n"
    yield b"\x21id,vector\n7,0101010101010101\n"
    yield b'\x02{"id":1,"data":[{"embedding":"AACAPw=="}]}\n{"id":2,"data":[{"embedding":[1]}]}'
    yield b"\x032 2\na 0.5 1.5\nb 2.5 3.5\n"
    yield b"\x05\x03\0\0\0" + rows[0].tobytes()
    yield b"\x06\x02\0\0\0\x03\0\0\0" + rows.tobytes()
    header = b'{"v":{"dtype":"F32","shape":[2,3],"data_offsets":[0,24]}}'
    yield b"\x07" + len(header).to_bytes(8, "little") + header + rows.tobytes()
    np.save(out := io.BytesIO(), rows)
    yield b"\x04" + out.getvalue()
    np.savez(out := io.BytesIO(), vectors=rows, ids=[7, 8])
    yield b"\x82" + out.getvalue()
    at = pa.array([0, 10**18], pa.timestamp("ns"))
    table = pa.table({"id": [7, 8], "vector": list(rows), "tag": ["a", None], "at": at})
    for int96, compression in (False, "none"), (True, "snappy"):
        options = dict(use_deprecated_int96_timestamps=int96, compression=compression)
        pq.write_table(table, out := io.BytesIO(), store_schema=False, **options)
        yield b"\x80" + out.getvalue()
    for start in pa.ipc.new_file, pa.ipc.new_stream:
        with start(out := io.BytesIO(), table.schema) as writer:
            writer.write_table(table)
        yield b"\x81" + out.getvalue()


def places() -> Iterator[bytes]:
    """One changed byte in each sample store, for each way of using it."""
    return (bytes([choice, choice // 3, 0, 0, 1]) for choice in range(256))


SEEDS = {
    "decoders": places(),
    "files": files(),
    "marks": (bytes([choice, 8 * (choice % 7), 0, 9]) for choice in range(32)),
    "parsers": (bytes([it]) + text.encode() for it, texts in TEXTS.items() for text in texts),
    "repair": places(),
    "sqlite": [b"\x00[1.5]", b"\x02v float[3] distance_metric=cosine, year integer, +note text"],
    "store": places(),
}

if __name__ == "__main__":
    for target, seeds in SEEDS.items():
        (folder := Path(sys.argv[1], target)).mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds):
            (folder / f"seed-{number}").write_bytes(seed)
