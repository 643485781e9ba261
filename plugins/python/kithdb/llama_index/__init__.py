"""A LlamaIndex vector store. The extra `kithdb[llama-index]` brings what it needs."""

from kithdb.llama_index._vector_store import KithVectorStore

__all__ = ["KithVectorStore"]
