"""Where the vectors come from: Debian packages, public models, and seeded generators."""

import gzip
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

QUERIES = 1000
GAUSS_SEED = 3

Split = tuple[NDArray[Any], NDArray[Any]]
"""The base vectors and the queries."""


@contextmanager
def debian_files(*packages: str) -> Iterator[Path]:
    """Unpack Debian packages into a scratch folder without installing them."""
    with tempfile.TemporaryDirectory() as scratch:
        download = ["apt-get", "download", "-qq", *packages]
        if not shutil.which("apt-get") or subprocess.run(download, cwd=scratch).returncode:
            raise SystemExit(
                f"cannot download {', '.join(packages)}; this set is made on Debian, after "
                "`apt-get update`. The sets rand and gauss need no download."
            )
        for deb in Path(scratch).glob("*.deb"):
            subprocess.run(["dpkg", "-x", deb, scratch], check=True)
        yield Path(scratch)


def hold_out(vectors: NDArray[Any], limit: int | None = None) -> Split:
    shuffled = np.random.default_rng(1).permutation(vectors)
    return shuffled[QUERIES:][:limit], shuffled[:QUERIES]


def fashion() -> Split:
    """Fashion-MNIST (Zalando Research), 60,000 x 784."""
    with debian_files("dataset-fashion-mnist") as root:

        def images(name: str) -> NDArray[Any]:
            raw = gzip.decompress(next(root.rglob(name)).read_bytes())
            return np.frombuffer(raw, np.uint8, offset=16).reshape(-1, 784)

        return images("train-images*"), images("t10k-images*")[:QUERIES]


def sift() -> Split:
    """SIFT descriptors of the photographs in Debian's wallpaper packages, 1,000,000 x 128."""
    import cv2

    detector = cv2.SIFT_create(nfeatures=60_000, contrastThreshold=0.01)
    found = []
    with debian_files(
        "mate-backgrounds",
        "plasma-workspace-wallpapers",
        "ukui-wallpapers",
        "lomiri-wallpapers-16.04",
        "lomiri-wallpapers-20.04",
    ) as root:
        for path in sorted(root.rglob("*.jpg")):
            if path.is_symlink() or path.stat().st_size < 200_000:
                continue
            image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
            scale = min(1.0, 3200 / max(image.shape))
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            descriptors = detector.detectAndCompute(image, None)[1]
            if descriptors is not None:
                found.append(descriptors.astype(np.uint8))
    return hold_out(np.unique(np.concatenate(found), axis=0), 1_000_000)


def wordnet() -> Split:
    """all-MiniLM-L6-v2 embeddings of Princeton WordNet's definitions, about 116,000 x 384."""
    return hold_out(embed(glosses()))


def glosses() -> list[str]:
    """WordNet's definitions, the shortest first."""
    texts = {line.split("|", 1)[1].split(";")[0].strip() for line in _synsets()}
    return sorted(texts, key=lambda text: (len(text), text))


def wordnet_words() -> NDArray[np.float32]:
    """The same model's embeddings of 2,000 of the single words that WordNet defines."""
    heads = sorted({word for line in _synsets() if (word := line.split()[4]).isalpha()})
    chosen = np.random.default_rng(11).choice(heads, 2 * QUERIES, replace=False)
    return embed(chosen.tolist()).astype(np.float32)


def _synsets() -> list[str]:
    with debian_files("wordnet-base") as root:
        lines = [line for path in root.rglob("data.*") for line in path.read_text().splitlines()]
    return [line for line in lines if "|" in line]


def embed(texts: list[str]) -> NDArray[Any]:
    """By all-MiniLM-L6-v2, at unit length."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    model = "Xenova/all-MiniLM-L6-v2"
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.enable_padding()
    session = onnxruntime.InferenceSession(hf_hub_download(model, "onnx/model.onnx"))
    embedded = []
    for start in range(0, len(texts), 64):
        batch = tokenizer.encode_batch(texts[start : start + 64])
        ids = np.array([text.ids for text in batch])
        mask = np.array([text.attention_mask for text in batch])
        feed = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        pooled = (session.run(None, feed)[0] * mask[..., None]).sum(axis=1)
        embedded.append(pooled / np.linalg.norm(pooled, axis=1, keepdims=True))
    return np.concatenate(embedded)


def rand() -> Split:
    """Uniform points in the unit ball, 100,000 x 100: the hardest case for every method."""
    rng = np.random.default_rng(2)
    points = rng.standard_normal((100_000 + QUERIES, 100))
    radii = rng.random((len(points), 1)) ** (1 / 100)
    return hold_out(points * radii / np.linalg.norm(points, axis=1, keepdims=True))


def gauss() -> Split:
    """1,000 well separated clusters in [0, 10]^512, 200,000 points: splits a plain k-NN graph."""
    rng = np.random.default_rng(GAUSS_SEED)
    centres = gauss_centres(rng)
    noise = rng.standard_normal((200_000 + QUERIES, 512), np.float32)
    return hold_out(centres[rng.integers(0, 1000, len(noise))] + noise)


def gauss_centres(rng: np.random.Generator | None = None) -> NDArray[np.float32]:
    return (rng or np.random.default_rng(GAUSS_SEED)).uniform(0, 10, (1000, 512)).astype(np.float32)


def tokens(model: str, table: str) -> Split:
    """A model's table of token embeddings, which are of unequal lengths and have hubs."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as tensors:
        return hold_out(tensors.get_tensor(table))


def wide() -> Split:
    """50,000 of `wordnet`'s embeddings through a random ReLU layer of 1,536 units, normalised."""
    return widen(*wordnet())


def widen(base: NDArray[Any], queries: NDArray[Any]) -> Split:
    layer = np.random.default_rng(4).standard_normal((base.shape[1], 1536), np.float32)

    def through(vectors: NDArray[Any]) -> NDArray[Any]:
        active: NDArray[Any] = np.maximum(vectors @ layer, 0)
        active /= np.linalg.norm(active, axis=1, keepdims=True)
        return active

    return through(base[:50_000]), through(queries)


HEADLINE = ("wordnet", "fashion", "sift", "rand", "gauss")
"""The sets that the targets are averaged over."""

TOKEN_TABLES = {
    "tokens": (
        "distilbert/distilbert-base-uncased",
        "distilbert.embeddings.word_embeddings.weight",
    ),
    "tokens-gpt2": ("openai-community/gpt2", "wte.weight"),
    "tokens-roberta": ("FacebookAI/roberta-base", "roberta.embeddings.word_embeddings.weight"),
}
ASKED = "wordnet-questions"
"""`wordnet` with real questions for queries."""


def _needs_questions() -> Split:
    raise SystemExit(
        f"the set {ASKED} needs a file of questions; make it once with\n"
        "bench/run speed wordnet --peers none --natural-questions NQ-open.dev.jsonl"
    )


SOURCES: dict[str, Callable[[], Split]] = {
    ASKED: _needs_questions,
    **{source.__name__: source for source in (wordnet, fashion, sift, rand, gauss, wide)},
    **{
        name + ending: partial(tokens, *table)
        for name, table in TOKEN_TABLES.items()
        for ending in ("", "-dot")
    },
}
