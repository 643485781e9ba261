"""A LangChain vector store. The extra `kithdb[langchain]` brings what it needs."""

from kithdb.langchain._vector_store import KithVectorStore

__all__ = ["KithVectorStore"]
