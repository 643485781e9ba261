"""Search a folder of text files by meaning and by words.

    pip install . onnxruntime tokenizers huggingface_hub
    python search_folder.py ~/notes "how do I undo a commit?" --filter "suffix = '.md'"

The first run downloads all-MiniLM-L6-v2 (90 MB) and embeds every passage. Later runs embed only
the files that changed. A passage has the fields file, folder, suffix, line and text.
"""

import hashlib
import os
import sys
import textwrap
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import kithdb

MODEL = "Xenova/all-MiniLM-L6-v2"
DIM = 384
MOST_TOKENS = 256
PASSAGE_CHARS = 600
SUFFIXES = (".md", ".rst", ".txt")


class Model:
    def __init__(self) -> None:
        # Both libraries read these when they are imported, and would otherwise report their use.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
        import onnxruntime
        from huggingface_hub import hf_hub_download
        from tokenizers import Tokenizer

        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.enable_padding()
        self.tokenizer.enable_truncation(MOST_TOKENS)
        self.session = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def embed(self, texts: list[str]) -> NDArray[np.float32]:
        """For each text the sum of its tokens' vectors. Cosine ignores the length."""
        vectors = np.empty((len(texts), DIM), np.float32)
        for start in range(0, len(texts), 32):
            encoded = self.tokenizer.encode_batch(texts[start : start + 32])
            inputs = {
                "input_ids": np.array([text.ids for text in encoded], np.int64),
                "token_type_ids": np.array([text.type_ids for text in encoded], np.int64),
                "attention_mask": np.array([text.attention_mask for text in encoded], np.int64),
            }
            tokens = self.session.run(None, inputs)[0]
            vectors[start : start + 32] = np.einsum("btd,bt->bd", tokens, inputs["attention_mask"])
        return vectors


def passages(text: str) -> Iterator[tuple[int, str]]:
    """Pieces that fit the model, each with the number of its first line."""
    first, passage = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        for piece in textwrap.wrap(line, PASSAGE_CHARS) or [""]:
            ends_paragraph = not piece and len(passage) > PASSAGE_CHARS // 3
            if passage and (ends_paragraph or len(passage) + len(piece) > PASSAGE_CHARS):
                yield first, passage
                passage = ""
            if not passage:
                first = number
            passage = " ".join([*passage.split(), *piece.split()])
    if passage:
        yield first, passage


def update(store: kithdb.Store, folder: Path, model: Model) -> int:
    """Bring the store in line with the folder. Returns how many passages that embedded."""
    paths = [path for path in folder.rglob("*") if path.suffix in SUFFIXES and path.is_file()]
    files = {path.relative_to(folder).as_posix(): path for path in sorted(paths)}
    store.delete_where(~kithdb.field("file").is_in(files.keys()))
    embedded = 0
    for name, path in files.items():
        content = path.read_bytes()
        digest = hashlib.sha256(content).hexdigest()
        of_file = kithdb.field("file") == name
        if store.count(of_file & (kithdb.field("digest") == digest)):
            continue
        found = list(passages(content.decode("utf-8-sig", "replace")))
        about = {"file": name, "folder": name.rpartition("/")[0], "suffix": path.suffix}
        # One commit for each file, so that a crash or Ctrl-C never leaves half of one.
        with store.batch() as batch:
            batch.delete_where(of_file)
            batch.put(
                [f"{name}#{number}" for number in range(len(found))],
                model.embed([text for _, text in found]),
                [{**about, "digest": digest, "line": line, "text": text} for line, text in found],
            )
        embedded += len(found)
    store.wait_idle()
    return embedded


def search(store: kithdb.Store, model: Model, question: str, k: int, filter: str | None) -> None:
    query = model.embed([question])[0]
    hits = store.search_hybrid(query, question, k, filter, metadata=["file", "line"], snippet=200)
    for hit, place in zip(hits, hits.metadata or [], strict=True):
        meaning, words = ((side and side.rank) or "-" for side in (hit.vector, hit.text))
        show(f"meaning {meaning}, words {words}  {place['file']}:{place['line']}")
        show(f"    {hit.snippet.text if hit.snippet else ''}")
    if len(hits.keys) == 0:
        print("No passage matches.")
        return
    recall = store.measure_recall(k=k, filter=filter, probes=200)
    print(
        f"Recall against exact search: {store.verify(query, k, filter).recall:.2f} for this "
        f"question, and {recall.mean:.3f} ({recall.low:.3f} to {recall.high:.3f}) with "
        f"{len(recall.probes)} passages as questions."
    )


def show(line: str) -> None:
    """Prints other people's text without its control codes."""
    print("".join(char if char.isprintable() else "?" for char in line))


def open_store(path: Path) -> kithdb.Store:
    store = kithdb.open_or_create(path, DIM, "cosine", keys="str")
    if "text" not in store.info().indexes:
        store.add_text_index("text")
    return store


def main() -> None:
    parser = ArgumentParser(description="Search a folder of text files by meaning and by words.")
    parser.add_argument("folder", type=Path, help=f"has the {', '.join(SUFFIXES)} files")
    parser.add_argument("question")
    parser.add_argument("--filter", help="such as \"folder = 'recipes' AND line < 100\"")
    parser.add_argument("-k", type=int, default=5, help="the passages to show (default: 5)")
    given = parser.parse_args()
    if not given.folder.is_dir():
        parser.error(f"there is no folder {given.folder}")

    model = Model()
    with open_store(given.folder / ".passages.kith") as store:
        embedded = update(store, given.folder, model)
        print(f"{len(store)} passages in {store.path}, {embedded} of them new.")
        search(store, model, given.question, given.k, given.filter)


if __name__ == "__main__":
    try:
        main()
    except (kithdb.Error, OSError) as error:
        sys.exit(f"error: {error}")
