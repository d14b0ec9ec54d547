"""Builds the sdist and the wheel into dist/, checks what they hold, and runs the demo from each.

    python -m tests.distribution            # the wheel, the sdist and a git URL, each in a new venv
    python -m tests.distribution --quick    # the wheel, on this venv's dependencies

It compiles the kernels, which takes too long for the test suite.
"""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
import zipfile
from fnmatch import fnmatch
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet")

_KERNELS = "src/hydrovault/codecs/kernels/"
_BUILD_FILES = ("MANIFEST.in", "README.md", "constraints.txt", "pyproject.toml", "setup.py")
_NOTICES = ("CHANGELOG.md", "CITATION.cff", "LICENSE")
_GENERATED = ("PKG-INFO", "setup.cfg", "src/hydrovault.egg-info/*", "hydrovault-*.dist-info/*")


def run(*command, cwd):
    # With PYTHONPATH, the checkout could stand in for what was installed.
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=cwd, env=environment, text=True)


def copy_tracked_files(source):
    """Into a new repository, so that nothing left from an earlier build can hide a fault."""
    listed = run("git", "ls-files", "-z", cwd=CHECKOUT).split("\0")
    names = [name for name in listed if (CHECKOUT / name).is_file()]
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, source / name)
    git = ("git", "-c", "user.name=check", "-c", "user.email=check@example.org")
    for step in (("init", "-q"), ("add", "-A"), ("commit", "-qm", "The working tree")):
        run(*git, *step, cwd=source)
    return names


def build(source, dist):
    """The wheel is built from the sdist, which shows that the sdist is whole."""
    shutil.rmtree(dist, ignore_errors=True)
    code = "import sys, setuptools.build_meta as backend; backend.build_sdist(sys.argv[1])"
    run(sys.executable, "-c", code, dist, cwd=source)
    (sdist,) = dist.glob("*.tar.gz")
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--no-cache-dir", sdist, cwd=dist)
    (wheel,) = dist.glob("*.whl")
    return sdist, as_manylinux(wheel) if sys.platform == "linux" else wheel


def as_manylinux(wheel):
    """auditwheel names it for the oldest glibc that it runs on, and would add any other library."""
    tools = f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run("env", tools, "auditwheel", "repair", "--wheel-dir", ".", wheel, cwd=wheel.parent)
    wheel.unlink()
    (repaired,) = wheel.parent.glob("*manylinux*.whl")
    return repaired


def check_contents(sdist, wheel, tracked):
    sources = {name for name in tracked if name.startswith("src/") and "/." not in name}
    docs = {name for name in tracked if name.startswith(("docs/", "standalone/"))}
    with tarfile.open(sdist) as archive:
        held = {entry.name.partition("/")[2] for entry in archive if entry.isfile()}
    _compare(sdist, held, {*sources, *docs, *_BUILD_FILES, *_NOTICES})

    package = {name.removeprefix("src/") for name in sources if not name.startswith(_KERNELS)}
    kernels = {
        f"hydrovault/codecs/_{Path(name).parent.name}.abi3.so"
        for name in sources
        if name.endswith("/module.c")
    }
    with zipfile.ZipFile(wheel) as archive:
        held = {entry.filename for entry in archive.infolist() if not entry.is_dir()}
    _compare(wheel, held, package | kernels)


def _compare(path, held, wanted):
    held = {name for name in held if not any(fnmatch(name, made) for made in _GENERATED)}
    if held != wanted:
        raise SystemExit(
            f"{path.name} lacks {sorted(wanted - held)} and should not hold "
            f"{sorted(held - wanted)}; mend MANIFEST.in or [tool.setuptools] in pyproject.toml"
        )
    print(f"{path.name} holds its {len(held)} files and no others.", flush=True)


def run_demo(requirement, folder, borrows_dependencies):
    venv.create(folder)
    python, options = folder / "bin/python", ()
    if borrows_dependencies:
        (packages,) = folder.glob("lib/*/site-packages")
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        options = ("--no-deps", "--ignore-installed")
    run(*PIP, "--python", python, "install", *options, requirement, cwd=folder)
    found = run(python, "-c", "import hydrovault; print(hydrovault.__file__)", cwd=folder)
    if not Path(found.strip()).resolve().is_relative_to(folder.resolve()):
        raise SystemExit(f"the new venv loads {found.strip()}, not what was installed in it")
    last_line = run(folder / "bin/hydrovault", "demo", cwd=folder).splitlines()[-1]
    print(f"The demo ran from the {folder.name}. {last_line}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="only the wheel, with no download")
    is_quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        tracked = copy_tracked_files(source := Path(scratch) / "source")
        sdist, wheel = build(source, CHECKOUT / "dist")
        check_contents(sdist, wheel, tracked)
        ways = {"wheel": wheel, "sdist": sdist, "git-url": f"git+{source.as_uri()}"}
        for way in ["wheel"] if is_quick else ways:
            run_demo(ways[way], Path(scratch) / way, borrows_dependencies=is_quick)


if __name__ == "__main__":
    main()
