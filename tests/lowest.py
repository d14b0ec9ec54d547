"""Runs the product on the lowest versions that pyproject.toml allows: `python -m tests.lowest`.

Only Hydrovault and its dependencies are installed, so the servers and this script come from the
environment that runs it. The kernels must have been built in the checkout.
"""

import io
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import httpx
import numpy as np

from tests.support.programs import require
from tests.support.servers import free_port, kill_tree, postgres_server, s3_server
from tests.support.service import Api
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

_ROOT = Path(__file__).parents[1]
_SAMPLES = noise(480_000)
_RANGE = {"start": "2024-06-01T12:00:01Z", "end": "2024-06-01T12:00:03Z"}

_IMPORT_ALL = """
import importlib, pkgutil, hydrovault
for module in pkgutil.walk_packages(hydrovault.__path__, "hydrovault."):
    if not module.name.endswith(("__main__", "migrations.env")):
        importlib.import_module(module.name)
"""


def install(folder):
    """The Python of a new environment, with every extra that is for users."""
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text())["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    wanted = [each for own in (project["dependencies"], *extras) for each in own]
    assert all(">=" in each for each in wanted), "a dependency has no lower bound"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    python = str(folder / "bin/python")
    pins = [each.replace(">=", "==") for each in wanted]
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, *pins], check=True)
    return python


def try_out(python, folder):
    with s3_server(folder) as s3, postgres_server() as postgres:
        s3.client.create_bucket(Bucket="lowest")
        source = wav(_SAMPLES, 48_000)
        s3.client.put_object(Bucket="lowest", Key="raw/rec_20240601_120000.wav", Body=source)
        stores = [f"--store={name}=s3://lowest/{name}" for name in ("raw", "archive")]
        flags = [f"--port={(port := free_port())}", f"--data={folder}/service", "--workers=1"]
        command = [python, "-m", "hydrovault", "serve", f"--database={postgres.new_database()}"]
        environment = os.environ | {"AWS_ENDPOINT_URL": s3.url}
        with open(log_path := folder / "service.log", "wb") as log:
            service = subprocess.Popen([*command, *flags, *stores], env=environment, stderr=log)
        try:
            with Api(f"http://127.0.0.1:{port}") as api:
                wait_for(lambda: _is_ready(api, service), 120)
                _check(api, source)
        except BaseException:
            print(log_path.read_text(), file=sys.stderr)
            raise
        finally:
            kill_tree(service)
        audio = folder / "extract.npy"
        times = [f"--{name}={time}" for name, time in _RANGE.items()]
        extract = [python, "-m", "hydrovault", "extract", "s3://lowest/archive", *times]
        subprocess.run([*extract, "-o", audio], env=environment, check=True)
        assert np.array_equal(np.load(audio), _SAMPLES[48_000:144_000])


def _is_ready(api, service):
    assert service.poll() is None, "the service has ended"
    try:
        return api.get("/readyz").is_success
    except httpx.TransportError:
        return False


def _check(api, source):
    for job in (api.run(), api.run("verify", "archive", None)):
        assert job["counts"]["successful"] == 1, api.items(job)
    (file,) = api.all("/v1/files")
    assert api.get(f"/v1/files/{file['id']}/content").content == source
    stream = f"/v1/streams/{file['stream']}"
    npy = api.get(f"{stream}/audio", params=_RANGE | {"format": "npy"}).content
    assert np.array_equal(np.load(io.BytesIO(npy)), _SAMPLES[48_000:144_000])
    assert api.get(f"{stream}/audio", params=_RANGE | {"format": "flac"}).content[:4] == b"fLaC"
    assert api.get(f"{stream}/spectrogram.png", params=_RANGE).content[1:4] == b"PNG"
    assert api.get(f"{stream}/levels", params=_RANGE).content[1:4] == b"HDF"
    for path in ("/openapi.json", "/metrics", "/"):
        assert api.get(path).is_success, path


def main():
    require("weed")
    os.environ.update(
        PYTHONPATH=str(_ROOT / "src"),
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="testsecret",
    )
    with tempfile.TemporaryDirectory() as scratch:
        python = install(Path(scratch) / "venv")
        subprocess.run([python, "-c", _IMPORT_ALL], check=True)
        try_out(python, Path(scratch))
    print("The lowest versions work.")


if __name__ == "__main__":
    main()
