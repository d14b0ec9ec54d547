"""Runs the guides. `python` and `sh` blocks are examples, and a `text` block is what one prints."""

import doctest
import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing, redirect_stdout
from pathlib import Path

import pytest

from tests.support.commands import hydrovault
from tests.support.programs import require
from tests.support.service import running

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parent.parent / "docs"
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
FIRST_COMMAND = "demo --keep raw"
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """The simulated files, from the command that the guides begin with."""
    folder = tmp_path_factory.mktemp("demo")
    done = hydrovault(*FIRST_COMMAND.split(), "--workers=1", cwd=folder)
    assert done.stderr == ""
    return folder / "raw"


@pytest.fixture
def site(kept, vault, tmp_path, monkeypatch):
    """The folders that the guides speak of, in the working folder."""
    vault.archives = tmp_path / "archive"
    shutil.copytree(kept, vault.raw)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return vault


@pytest.fixture
def service(site, monkeypatch):
    with running(site) as api:
        monkeypatch.setenv("HYDROVAULT_URL", str(api.base_url))
        yield api


def follow(guide):
    """Gives the names that the guide's Python has defined."""
    examples, names = EXAMPLE.findall((DOCS / guide).read_text()), {}
    assert examples
    assert f"$ hydrovault {FIRST_COMMAND}" in (DOCS / guide).read_text()
    for language, code, expected in examples:
        if language == "sh":
            printed = subprocess.check_output(["sh", "-ec", code], text=True)
        else:
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(code, guide, "exec"), names)
            printed = output.getvalue()
        assert doctest.OutputChecker().check_output(expected, printed, LOOSELY), code + printed
    return names


def test_getting_started(site):
    follow("getting-started.md")


# pykmall uses deprecated calls.
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_guide_for_scientists(site):
    follow("guides/scientists.md")


def test_the_guide_for_portals(site, service):
    require("curl")
    site.compress()
    service.service.index_stores()
    service.wait(*service.all("/v1/jobs"))
    names = follow("guides/portals.md")
    with closing(names["client"]):
        assert service.get(names["sound_url"]).content.startswith(b"RIFF")
        assert service.get(names["picture_url"]).content.startswith(b"\x89PNG")


def test_the_guide_for_archivists(service):
    require("sha256sum")
    follow("guides/archivists.md")["client"].close()
