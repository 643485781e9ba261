"""English passages in bulk, from Debian's dictionaries and manuals, with cheap vectors for them."""

import gzip
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from kithbench.dataset import Vectors
from kithbench.sources import debian_files

PACKAGES = (
    "dict-gcide", "dict-wn", "dict-foldoc", "dict-jargon", "dict-devil",
    "linux-doc-6.1", "perl-doc", "python3.11-doc",
)  # fmt: skip
PATTERNS = ("*.dict.dz", "*.rst.txt", "*.pod")
MODEL = "sentence-transformers/all-MiniLM-L6-v2"
FEWEST_WORDS, MOST_WORDS = 6, 100


def read() -> list[str]:
    """The distinct paragraphs and numbered senses, cut to length and shuffled."""
    with debian_files(*PACKAGES) as root:
        files = [file for it in PATTERNS for file in root.rglob(it) if not file.is_symlink()]
        found = sorted({passage for file in files for passage in _passages(file)})
    return [found[at] for at in np.random.default_rng(13).permutation(len(found))]


def _passages(file: Path) -> Iterator[str]:
    content = gzip.decompress(file.read_bytes()) if file.suffix == ".dz" else file.read_bytes()
    for paragraph in re.split(r"\n\s*\n|\n +(?:\w+ )?\d+: ", content.decode(errors="replace")):
        words = paragraph.split()
        for start in range(0, len(words) - FEWEST_WORDS + 1, MOST_WORDS):
            yield " ".join(words[start : start + MOST_WORDS])


def embed(texts: Sequence[str]) -> Vectors:
    """The mean of each text's token embeddings, at unit length. The model would take hours."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    with safe_open(hf_hub_download(MODEL, "model.safetensors"), "np") as weights:  # type: ignore[no-untyped-call,unused-ignore]
        table = weights.get_tensor("embeddings.word_embeddings.weight")
    vectors = np.empty((len(texts), table.shape[1]), np.float32)
    for start in range(0, len(texts), 10_000):
        for at, text in enumerate(tokenizer.encode_batch(texts[start : start + 10_000]), start):
            vectors[at] = table[text.ids].sum(axis=0)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors
