"""A web service whose workers all write to one store.

    pip install . fastapi gunicorn uvicorn-worker
    STORE=notes.kith gunicorn service:app --preload --workers 3 -k uvicorn_worker.UvicornWorker

Any worker can take any request: each sees what another has acknowledged. Commands such as
`kithdb import` and `kithdb compact` work beside the service.
"""

import os
from typing import Any

from fastapi import FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel

import kithdb

DIM = int(os.environ.get("DIM", "384"))

# With --preload this runs once, before the workers are forked. Without, it runs in each of them.
store = kithdb.open_or_create(os.environ["STORE"], DIM, "cosine", "str", shared=True)
app = FastAPI()


class Note(BaseModel):
    vector: list[float]
    metadata: dict[str, Any] | None = None


class Question(BaseModel):
    vector: list[float]
    k: int = 10
    filter: str | None = None


@app.put("/notes/{key}")
def put(key: str, note: Note) -> dict[str, int]:
    store.put(key, note.vector, note.metadata)
    return {"worker": os.getpid()}


@app.patch("/notes/{key}")
def patch(key: str, fields: dict[str, Any]) -> dict[str, int]:
    store.update_metadata(key, fields)
    return {"worker": os.getpid()}


@app.get("/notes/{key}")
def get(key: str) -> dict[str, Any]:
    if (record := store.get(key)) is None:
        raise HTTPException(404, "there is no such note")
    return {"metadata": record.metadata, "worker": os.getpid()}


@app.post("/search")
def search(question: Question) -> dict[str, Any]:
    hits = store.search(question.vector, question.k, filter=question.filter)
    return {"keys": hits.keys.tolist(), "distances": hits.distances.tolist()}


@app.exception_handler(kithdb.ArgumentError)
def refuse(_: Request, error: kithdb.ArgumentError) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 422)


@app.exception_handler(kithdb.LockedError)
def put_off(_: Request, error: kithdb.LockedError) -> JSONResponse:
    return JSONResponse({"detail": "the store is busy; try again"}, 503)
