"""The `hydrovault` command, in processes of its own."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from tests.support.programs import missing, require
from tests.support.servers import kill_tree
from tests.support.service import Api

COMMAND = [sys.executable, "-m", "hydrovault"]


def hydrovault(*arguments, status=0, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def standalone(*arguments, scratch):
    """Runs a renamed copy of the standalone decoder, which can import only what it requires."""
    folder, packages = scratch / "decoder-1.0", scratch / "packages"
    shutil.copytree(Path(__file__).parents[2] / "standalone", folder)
    packages.mkdir()
    for line in (folder / "requirements.txt").read_text().splitlines():
        package = Path(find_spec(line.partition(">")[0]).origin).parent
        for each in package, package.with_suffix(".libs"):
            (packages / each.name).symlink_to(each)
    python, environment = [sys.executable, "-S"], os.environ | {"PYTHONPATH": str(packages)}
    run = partial(subprocess.run, env=environment, cwd=scratch, capture_output=True, text=True)
    assert "No module named" in run([*python, "-c", "import hydrovault"]).stderr
    done = run([*python, folder, *arguments])
    assert done.returncode == 0, done.stderr


def hydrovault_json(*arguments, **options):
    return json.loads(hydrovault(*arguments, "--json", **options).stdout)


@contextmanager
def served(*arguments, **options):
    """Runs `serve` on a free port. The client's `process` is the service's."""
    command = [*COMMAND, "serve", "--json", "--port=0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
        try:
            announcement = json.loads(process.stdout.readline())
            with Api(announcement["url"]) as api:
                api.process, api.announcement = process, announcement
                yield api
        finally:
            kill_tree(process)


@contextmanager
def mounted(archives, folder):
    """Runs `mount`, and gives its process."""
    unmount = [require("fusermount3"), "-uzq", folder]
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        missing("/dev/fuse cannot be used")
    command, pipe = [*COMMAND, "mount", archives, folder], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            assert str(folder) in process.stdout.readline(), process.stderr.read()
            yield process
        finally:
            subprocess.run(unmount)
            process.kill()
