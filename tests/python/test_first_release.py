"""Repairing what release 0.1 really wrote."""

import zipfile
from pathlib import Path

import pytest

import kithdb
import spec_reader

GOLDEN = Path(__file__).parents[1] / "golden" / "v1"


@pytest.fixture(params=["l2-int-f32", "cosine-str-f16", "dot-int-f16"])
def path(request, tmp_path):
    zipfile.ZipFile(GOLDEN / f"{request.param}.zip").extractall(tmp_path)
    return next(tmp_path.rglob("MANIFEST")).parent


def test_a_lost_manifest_is_rebuilt(path, caplog):
    records, before = spec_reader.read(path), kithdb.open(path, read_only=True).info()
    (path / "MANIFEST").unlink()
    assert kithdb.fsck(path).findings[0].impact == "manifest_loss"
    report = kithdb.fsck(path, repair=True, metric="dot" if before.metric == "dot" else None)
    assert (report.ok, report.lossless, report.repair.rebuilt_manifest) == (True, False, True)
    assert repr(report).startswith(f"<kithdb.Report: {report.repair.summary}")
    assert report.repair.summary in caplog.text

    after, found = kithdb.open(path, read_only=True).info(), spec_reader.read(path)
    assert (after.dim, after.metric, after.dtype) == (before.dim, before.metric, before.dtype)
    assert records.items() <= found.items()
    assert len(found) <= len(records) + report.repair.revived


def test_records_files_that_lost_their_trailers_lose_nothing(path):
    records = spec_reader.read(path)
    for file in path.glob("*.records"):
        file.write_bytes(file.read_bytes()[: -2 * 4096])
    assert kithdb.fsck(path, repair=True).lossless
    assert spec_reader.read(path) == records
