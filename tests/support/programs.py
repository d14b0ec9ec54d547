"""Outside programs. One that is missing skips its tests, except in CI, where it fails them."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def require(program, *folders):
    """The path of a program in `folders`, the virtual environment or PATH."""
    path = os.pathsep.join(map(str, [*folders, Path(sys.executable).parent, os.environ["PATH"]]))
    return shutil.which(program, path=path) or missing(f"{program} is not installed")
