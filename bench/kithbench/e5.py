"""intfloat/e5-small-v2 in NumPy. It is run from its weights, since PyTorch is a large download."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

MODEL = "intfloat/e5-small-v2"
LAYERS = 12
HEADS = 12
TOKENS_AT_ONCE = 1024

Floats = NDArray[np.float32]


class Encoder:
    """BERT with mean pooling. The model wants "query: " or "passage: " before each text."""

    def __init__(self) -> None:
        from huggingface_hub import hf_hub_download
        from safetensors.numpy import load_file
        from tokenizers import Tokenizer

        self._weights: dict[str, Floats] = load_file(hf_hub_download(MODEL, "model.safetensors"))
        self._tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(512)

    def embed(self, prefix: str, texts: Sequence[str]) -> Floats:
        """Vectors of unit length. Texts of one length go together, so that none is padded."""
        tokens = [self._tokenizer.encode(f"{prefix}: {text}").ids for text in texts]
        lengths = np.array([len(ids) for ids in tokens])
        vectors = np.empty((len(texts), len(self._weights["embeddings.LayerNorm.bias"])), "f4")
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            for batch in np.array_split(alike, -(-len(alike) * length // TOKENS_AT_ONCE)):
                vectors[batch] = self._pooled(np.array([tokens[at] for at in batch]))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors

    def _pooled(self, ids: NDArray[np.int64]) -> Floats:
        count, length = ids.shape
        words, places, kinds = (
            self._weights[f"embeddings.{table}_embeddings.weight"]
            for table in ("word", "position", "token_type")
        )
        x = (words[ids] + places[:length] + kinds[0]).reshape(ids.size, -1)
        x = self._normalised("embeddings", x)
        for layer in (f"encoder.layer.{at}" for at in range(LAYERS)):
            x = self._added(f"{layer}.attention.output", x, self._attention(layer, x, length))
            x = self._added(
                f"{layer}.output", x, _gelu(self._linear(f"{layer}.intermediate.dense", x))
            )
        pooled: Floats = x.reshape(count, length, -1).mean(axis=1)
        return pooled

    def _attention(self, layer: str, x: Floats, length: int) -> Floats:
        width = x.shape[1] // HEADS
        query, key, value = (
            self._linear(f"{layer}.attention.self.{part}", x)
            .reshape(-1, length, HEADS, width)
            .swapaxes(1, 2)
            for part in ("query", "key", "value")
        )
        scores = query @ key.swapaxes(2, 3) * width**-0.5
        shares = np.exp(scores - scores.max(axis=3, keepdims=True))
        mixed: Floats = shares @ value / shares.sum(axis=3, keepdims=True)
        return mixed.swapaxes(1, 2).reshape(x.shape)

    def _added(self, block: str, residual: Floats, x: Floats) -> Floats:
        return self._normalised(block, residual + self._linear(f"{block}.dense", x))

    def _linear(self, name: str, x: Floats) -> Floats:
        return x @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _normalised(self, block: str, x: Floats) -> Floats:
        gain, bias = (self._weights[f"{block}.LayerNorm.{part}"] for part in ("weight", "bias"))
        x = x - x.mean(axis=1, keepdims=True)
        normalised: Floats = x / np.sqrt((x * x).mean(axis=1, keepdims=True) + 1e-12) * gain + bias
        return normalised


def _gelu(x: Floats) -> Floats:
    """The usual approximation by tanh, since NumPy has no erf."""
    activated: Floats = 0.5 * x * (1 + np.tanh(x * (0.7978846 + 0.0356774 * x * x)))
    return activated
