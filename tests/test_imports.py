"""Start-up stays quick while each call loads only what it uses. benchmarks/startup.py times it."""

import subprocess
import sys

import pytest

from tests.support.recordings import SOUND
from tests.support.vault import NAME, START
from tests.support.wavs import wav

SERVICE = {"dask", "distributed", "fastapi", "sqlalchemy", "botocore", "fsspec", "xarray"}
LIBRARIES = SERVICE | {"pydantic", "httpx", "rich", "PIL", "soundfile", "asyncio"}
OTHER_FORMATS = {f"hydrovault.formats.{name}" for name in ("aiff", "flac", "sonar", "x3")}

RANGE = f"'{START}', '2024-01-01T00:00:01Z'"


def command(line):
    return f"from hydrovault.cli.main import main; sys.argv[1:] = {line.split()}; main()"


CALLS = {
    "import": ("import hydrovault", LIBRARIES | {"numpy"}),
    "codecs": ("from hydrovault import codecs", LIBRARIES | {"hydrovault.formats"}),
    "archive": ("import hydrovault.archive.tree", LIBRARIES | OTHER_FORMATS),
    "Client": ("from hydrovault import Client", SERVICE | {"hydrovault.archive"}),
    "open": (f"import hydrovault as h; h.open('hva').audio('rec', {RANGE})", SERVICE | {"httpx"}),
    "--help": (command("--help"), LIBRARIES | {"numpy"}),
    "compress": (command("compress raw again --workers 2"), LIBRARIES | OTHER_FORMATS),
    "decompress": (command("decompress hva restored"), LIBRARIES | OTHER_FORMATS),
    "info": (command("info hva"), LIBRARIES | OTHER_FORMATS),
    "extract": (command(f"extract hva --start {START} --end 2024-01-01T00:01 -o a.wav"), LIBRARIES),
}


@pytest.mark.slow
@pytest.mark.parametrize(("code", "unused"), CALLS.values(), ids=CALLS)
def test_only_what_is_used_is_loaded(vault, tmp_path, code, unused):
    vault.add(NAME, wav(SOUND))
    vault.compress()
    program = f"import atexit, sys; atexit.register(lambda: print('\\n', *sys.modules)); {code}"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    loaded = set(printed.splitlines()[-1].split())
    assert "hydrovault" in loaded
    assert not loaded & unused
