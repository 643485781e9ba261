"""The example service, under gunicorn on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import pytest

import kithdb

EXAMPLES = Path(__file__).parents[1] / "examples"

pytestmark = pytest.mark.allow_hosts(["127.0.0.1"])


@pytest.fixture(params=[["--preload"], []], ids=["preload", "each"])
def ask(request, path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        line = [sys.executable, "-m", "gunicorn", "service:app", "--workers=3", *request.param]
        line += [f"--bind=fd://{listener.fileno()}", "--worker-class=uvicorn_worker.UvicornWorker"]
        line += [f"--pythonpath={EXAMPLES}"]
        settings = {
            "STORE": str(path),
            "DIM": "2",
            "HOME": str(path.parent),
            "XDG_RUNTIME_DIR": str(path.parent),
        }
        address = listener.getsockname()
        server = subprocess.Popen(
            line, env=os.environ | settings, cwd=path.parent, pass_fds=[listener.fileno()]
        )

    def ask(method, url, body=None, status=200):
        connection = HTTPConnection(*address, timeout=120)
        try:
            connection.request(method, url, json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            answer = json.load(response)
        finally:
            connection.close()
        assert response.status == status, answer
        return answer

    yield ask
    server.terminate()
    assert server.wait(120) == 0
    assert kithdb.fsck(path).ok


def test_every_worker_writes_and_sees_what_the_others_wrote(ask, path, command):
    def write_and_read(number):
        note = {"vector": [1, number], "metadata": {"number": number}}
        writer = ask("PUT", f"/notes/n{number}", note)["worker"]
        ask("PATCH", "/notes/all", {f"n{number}": number})
        found = ask("GET", f"/notes/n{number}")
        assert found["metadata"] == note["metadata"]
        return writer, found["worker"]

    ask("PUT", "/notes/all", {"vector": [-1, 0]})
    pairs = []
    with ThreadPoolExecutor(8) as pool:
        # A worker may still be starting.
        while len({writer for writer, _ in pairs}) < 3:
            assert len(pairs) < 5000
            pairs += pool.map(write_and_read, range(len(pairs), len(pairs) + 100))
        os.kill(pairs[0][0], signal.SIGKILL)
        assert command("compact", path).returncode == 0
        pairs += pool.map(write_and_read, range(len(pairs), len(pairs) + 100))
    assert any(writer != reader for writer, reader in pairs)
    assert len(ask("GET", "/notes/all")["metadata"]) == len(pairs)
    assert ask("POST", "/search", {"vector": [1, 2], "k": 1})["keys"] == ["n2"]
    assert "dimension" in ask("POST", "/search", {"vector": [1]}, status=422)["detail"]
