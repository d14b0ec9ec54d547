"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("src/hydrovault/codecs/kernels")

# No -march flag: a kernel picks its vector instructions at run time.
FLAGS = ["-std=gnu11", "-O3", "-Wall", "-Wextra", "-fvisibility=hidden"]

COMPILING_COMMANDS = {"bdist_wheel", "editable_wheel", "build", "build_ext"}


def missing_tool() -> str | None:
    """Says what a build lacks. Otherwise that would stand at the end of hundreds of lines."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    flags = " ".join(os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS"))
    folders = (sysconfig.get_path("include"), sysconfig.get_config_var("INCLUDEPY"))
    command = [*shlex.split(f"{compiler} {flags}"), *(f"-I{folder}" for folder in folders)]

    def finds(header: str) -> bool:
        source = f"#include <{header}>\n".encode()
        try:
            done = subprocess.run(
                [*command, "-E", "-x", "c", "-"], input=source, capture_output=True
            )
        except OSError:
            return False
        return done.returncode == 0

    if not finds("stdlib.h"):
        return (
            f"a C compiler, and {command[0]} is missing or does not work; install one "
            "(apt install build-essential, dnf install gcc, or xcode-select --install)"
        )
    if not finds("Python.h"):
        return "Python's headers; install them (apt install python3-dev, dnf install python3-devel)"
    return None


def extension(folder: Path) -> Extension:
    """Each folder of kernels becomes one module, `hydrovault.codecs._<folder>`."""
    return Extension(
        f"hydrovault.codecs._{folder.name}",
        sources=sorted(map(str, folder.glob("*.c"))),
        depends=sorted(map(str, [*KERNELS.glob("*.h"), *folder.glob("*.h")])),
        include_dirs=[str(KERNELS)],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        extra_compile_args=FLAGS,
        libraries=["m"],
    )


if COMPILING_COMMANDS & set(sys.argv) and (missing := missing_tool()):
    sys.exit(f"error: building Hydrovault needs {missing}, or install a wheel instead")

setup(
    ext_modules=[extension(module.parent) for module in sorted(KERNELS.glob("*/module.c"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
