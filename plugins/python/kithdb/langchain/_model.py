"""Keeping the vectors of two embedding models out of one store."""

from langchain_core.embeddings import Embeddings

from kithdb import ArgumentError, Store


def name_of(embedding: Embeddings) -> str | None:
    """LangChain has no rule for it, but its integrations use one of these attributes."""
    cached = getattr(embedding, "underlying_embeddings", embedding)
    names = (getattr(cached, it, None) for it in ("model_name", "model", "model_id"))
    return next((name for name in names if isinstance(name, str) and name), None)


def check(store: Store, model: str | None) -> None:
    recorded = store.properties.get("model")
    if model and isinstance(recorded, str) and _short(recorded) != _short(model):
        raise ArgumentError(
            f"the store holds vectors of the model {recorded!r}, not {model!r}; choose another "
            f"folder, or pass model={recorded!r} if they are the same"
        )


def record(store: Store, model: str | None) -> None:
    """Only in an empty store, since nobody knows what made the vectors of another."""
    if model and not len(store) and "model" not in store.properties:
        store.set_properties({"model": model})


def _short(name: str) -> str:
    """Without the publisher or the folder."""
    return name.rstrip("/").rpartition("/")[2].casefold()
