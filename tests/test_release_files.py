"""What a release carries beside its code: citation, workflow, and the list of measured files."""

import hashlib
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

import hydrovault
from benchmarks import fetch
from tests.support.programs import require

ROOT = Path(__file__).parents[1]
WORKFLOW = ".github/workflows/ci.yml"


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        f"check-jsonschema --builtin-schema vendor.github-workflows {WORKFLOW}",
        "check-jsonschema --builtin-schema vendor.citation-file-format"
        " --force-filetype yaml CITATION.cff",
        "pre-commit validate-config .pre-commit-config.yaml",
    ],
)
def test_a_linter_accepts(command, tmp_path, monkeypatch):
    monkeypatch.setenv("PRE_COMMIT_HOME", str(tmp_path))
    program, *arguments = command.split()
    ran = subprocess.run([require(program), *arguments], cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hydrovault.__version__


def test_the_decoder_that_travels_alone_has_the_licence():
    assert (ROOT / "standalone/LICENSE").read_text() == (ROOT / "LICENSE").read_text()


def test_the_listed_recordings_are_the_measured_ones(corpus):
    rows = fetch.recordings()
    assert rows
    assert [row["file"] for row in rows if not fetch.is_at(corpus, row)] == []


def test_fetching_keeps_only_the_files_that_were_measured(tmp_path):
    (served := tmp_path / "site/a/b/raw/HEAD").mkdir(parents=True)
    (served / "good 1.wav").write_bytes(b"sound")
    (served / "changed.wav").write_bytes(b"other")
    sha256 = hashlib.sha256(b"sound").hexdigest()
    rows = [
        {"file": f"set/{name}", "repository": "a/b", "path": name, "sha256": sha256}
        for name in ("changed.wav", "gone.wav", "good 1.wav")
    ]
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            faults = fetch.fetch(rows, tmp_path, f"http://127.0.0.1:{server.server_port}")
        finally:
            server.shutdown()
    assert "changed.wav is no longer the file" in faults[0]
    assert "gone.wav cannot be had" in faults[1]
    assert [(p.name, p.read_bytes()) for p in (tmp_path / "set").iterdir()] == [
        ("good 1.wav", b"sound")
    ]
