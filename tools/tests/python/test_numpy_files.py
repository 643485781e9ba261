"""Files written by NumPy and by safetensors."""

import gzip
from pathlib import Path

import ml_dtypes
import numpy as np
import pytest
from safetensors.numpy import save_file


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f2", "i1", "u1"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy(command, vectors, version, dtype, order):
    array = np.abs(vectors).astype(dtype, order=order)
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array(file, array, version)
    assert command.vectors("a.npy") == array.tolist()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_of_every_shape(command, vectors, save):
    for array in [vectors, np.asfortranarray(vectors), vectors[:, None], vectors[0], vectors[:0]]:
        save("a.npz", array)
        assert command.vectors("a.npz") == array.reshape(-1, 20).tolist()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "keys", [np.array([2**31, 2**53 + 1, 2**64 - 1], ">u8"), np.array(["007", "7", "é😀"])]
)
def test_npz_with_keys_and_metadata(command, vectors, save, keys):
    others = {"n": np.array([-1, 0, 1], "i2"), "ok": np.ones(3, bool), "x": np.full(3, 0.1)}
    save("a.npz", ids=keys, embeddings=vectors[:3], model="name", **others)
    metadata = [{"n": n, "ok": True, "x": 0.1} for n in (-1, 0, 1)]
    expected = zip(keys.tolist(), vectors[:3].tolist(), metadata, strict=True)
    assert command.records("a.npz") == list(expected)


def test_npz_that_needs_a_word(command, vectors):
    np.savez("a.npz", train=vectors, test=vectors[:2])
    assert "--vector-column" in command.refusal("a.npz")
    assert command.vectors("a.npz", "--vector-column=test") == vectors[:2].tolist()
    np.savez("a.npz", vectors=vectors, ids=np.arange(5))
    assert "one key for each vector" in command.refusal("a.npz")


def test_pickles_are_refused(command, vectors):
    np.save("a.npy", vectors.astype(object))
    assert "pickle" in command.refusal("a.npy")
    np.savez("a.npz", vectors=vectors, texts=np.array(list("abcdef"), object))
    assert "pickle" in command.refusal("a.npz")
    assert command.vectors("a.npz", "--ignore-column=texts") == vectors.tolist()


@pytest.mark.parametrize("damaged", ["vectors", "ids"])
def test_a_flipped_bit_in_an_npz(command, vectors, damaged):
    arrays = {"vectors": vectors, "ids": np.arange(100, 106)}
    np.savez("a.npz", **arrays)
    file = bytearray(Path("a.npz").read_bytes())
    file[file.index(arrays[damaged].tobytes()) + 1] ^= 1
    Path("a.npz").write_bytes(file)
    assert "checksum" in command.refusal("a.npz")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("header", ["", "made today"])
def test_savetxt(command, vectors, delimiter, header):
    np.savetxt("a.txt.gz", vectors, delimiter=delimiter, header=header)
    assert command.vectors("a.txt.gz") == vectors.tolist()


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, ml_dtypes.bfloat16, np.int8])
def test_safetensors(command, vectors, dtype):
    array = vectors.astype(dtype)
    save_file({"weight": array}, "a.safetensors", metadata={"format": "pt"})
    expected = array.astype(float).tolist()
    assert command.vectors("a.safetensors") == expected
    assert command.vectors("-", stdin=gzip.compress(Path("a.safetensors").read_bytes())) == expected


def test_safetensors_with_several_tensors(command, vectors):
    save_file({"a.weight": -vectors, "b.weight": vectors, "ids": np.arange(5, 11)}, "a.safetensors")
    message = command.refusal("a.safetensors")
    assert all(words in message for words in ["a.weight", "b.weight", "--vector-column"])
    records = command.records("a.safetensors", "--vector-column=b.weight")
    assert records == [(key, row, None) for key, row in enumerate(vectors.tolist(), 5)]


def test_safetensors_unaligned_or_cut_short(command, vectors):
    save_file({"weight": vectors}, "a.safetensors")
    file = Path("a.safetensors").read_bytes()
    header, data = file[8 : -vectors.nbytes] + b" ", file[-vectors.nbytes :]
    Path("a.safetensors").write_bytes(len(header).to_bytes(8, "little") + header + data)
    assert command.vectors("a.safetensors") == vectors.tolist()
    Path("a.safetensors").write_bytes(file[:-1])
    assert "cut short" in command.refusal("a.safetensors")
