"""Builds the kernels for aarch64 and runs them under qemu, in place of this machine's.

An arm64 Python would need a second architecture's packages. So each module is linked to host.c, and
its calls cross a pipe. All else, from the formats to the container, stays in this process.
"""

import ast
import importlib
import os
import re
import struct
import subprocess
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.support.programs import require

HERE = Path(__file__).parent
HOST = HERE / "host.c"
ROOT = HERE.parents[1]
KERNELS = ROOT / "src/hydrovault/codecs/kernels"
MODULES = sorted(path.parent.name for path in KERNELS.glob("*/module.c"))

_HEAD = struct.Struct("<qq8s")
_SWITCHES = {"paths", "use_path"}


def build(folder, modules=MODULES):
    """A program for each module, built with the flags that users get. A warning is an error."""
    (flags,) = re.findall(r"^FLAGS = (\[.*?\])", (ROOT / "setup.py").read_text(), re.M | re.S)
    compiler = [require("aarch64-linux-gnu-gcc"), *sysconfig.get_config_var("OPT").split()]
    compiler += [*ast.literal_eval(flags), "-g0", "-Werror", f"-I{HERE}", f"-I{KERNELS}"]

    def run(*arguments):
        subprocess.run([*compiler, *arguments], check=True)

    def compiled(module, source):
        target = folder / f"{module}-{source.stem}.o"
        run(f"-DMODULE_INIT=PyInit__{module}", "-c", source, "-o", target)
        return target

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = {
            module: pool.map(partial(compiled, module), [HOST, *(KERNELS / module).glob("*.c")])
            for module in modules
        }
        for module, paths in objects.items():
            run(*paths, "-static", "-lm", "-o", folder / module)


@contextmanager
def emulated(folder, modules=MODULES, qemu_options=()):
    """Sends every kernel's calls to the programs. Gives the kernels that are not yet called."""
    uncalled = set()
    with ExitStack() as hosts, pytest.MonkeyPatch.context() as patch:
        for module in modules:
            command = [require("qemu-aarch64"), *qemu_options, folder / module]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            host = _Host(module, hosts.enter_context(process), uncalled)
            kernels = importlib.import_module(f"hydrovault.codecs._{module}")
            for name in {name for name in dir(kernels) if name[0].islower()} - _SWITCHES:
                uncalled.add(f"{module}.{name}")
                patch.setattr(kernels, name, partial(host.call, name))
        yield uncalled


class _Host:
    def __init__(self, module, process, uncalled):
        self._module, self._process, self._uncalled = module, process, uncalled
        self._lock = threading.Lock()

    def call(self, name, *arguments):
        with self._lock:
            self._uncalled.discard(f"{self._module}.{name}")
            self._process.stdin.write(_packed(name) + _packed(arguments))
            self._process.stdin.flush()
            result, outputs = _unpacked(self._process.stdout), _unpacked(self._process.stdout)
        _write_back(outputs, arguments)
        if isinstance(result, ValueError):
            raise result
        return result


def _packed(value):
    def head(kind, size=0, number=0):
        return _HEAD.pack(ord(kind), size, (int(number) % 2**64).to_bytes(8, "little"))

    match value:
        case tuple() | list():
            return head("t", len(value)) + b"".join(map(_packed, value))
        case str():
            return head("s", len(value)) + value.encode()
        case float():
            return _HEAD.pack(ord("f"), 0, struct.pack("<d", value))
        case int() | np.integer() | np.bool_():
            return head("i", 0, value)
    view = memoryview(value)
    return head("b", view.nbytes, view.itemsize) + view.tobytes()


def _unpacked(stream):
    kind, size, number = _HEAD.unpack(stream.read(_HEAD.size))
    if chr(kind) == "t":
        return tuple(_unpacked(stream) for _ in range(size))
    data = stream.read(size)
    return {
        "n": lambda: None,
        "?": lambda: any(number),
        "i": lambda: int.from_bytes(number, "little", signed=True),
        "f": lambda: struct.unpack("<d", number)[0],
        "s": data.decode,
        "b": lambda: data,
        "e": lambda: ValueError(data.decode()),
    }[chr(kind)]()


def _write_back(output, argument):
    if isinstance(output, tuple):
        for pair in zip(output, argument, strict=True):
            _write_back(*pair)
    elif output:
        np.frombuffer(argument, np.uint8)[:] = np.frombuffer(output, np.uint8)
