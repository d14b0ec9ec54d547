import subprocess
import sys

import pytest

HEAVY = {"dask", "distributed", "fastapi", "sqlalchemy", "botocore", "fsspec"}


def loaded_by(*modules):
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


@pytest.mark.parametrize(
    "module", ["hydrovault.codecs", "hydrovault.archive.tree", "hydrovault.cli.jobs"]
)
def test_light_modules_stay_light(module):
    assert not loaded_by(module) & HEAVY


def test_help_does_not_load_numpy():
    assert "numpy" not in loaded_by("hydrovault.cli.main")
