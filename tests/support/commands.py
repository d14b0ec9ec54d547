"""The `hydrovault` command, in processes of its own."""

import json
import subprocess
import sys
from contextlib import contextmanager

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
