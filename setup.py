"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("src/hydrovault/codecs/kernels")

# No -march flag: a kernel picks its vector instructions at run time.
FLAGS = ["-std=gnu11", "-O3", "-Wall", "-Wextra", "-fvisibility=hidden"]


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


setup(
    ext_modules=[extension(module.parent) for module in sorted(KERNELS.glob("*/module.c"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
