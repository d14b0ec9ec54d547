"""A fuzzer's input is one call of a kernel: which one, and then its arguments.

A harness has a *target* for each kernel, under the kernel's name. After the module, it takes the
kernel's leading arguments, with tuples spread out, and makes the rest itself. Its annotations say
how each is kept in the input. So a real call can be recorded as a seed.

This runs inside the fuzzer, which has only the standard library.
"""

import importlib
import inspect
from array import array
from contextlib import suppress
from dataclasses import dataclass

# Unlike a stated length, a separator survives insertions and deletions.
SEPARATOR = b"\xfa\xce\x0f\xf5"
MAX_OUTPUT_BYTES = 1 << 18


class Number:
    @staticmethod
    def pack(value):
        return int(value).to_bytes(int(value).bit_length() // 8 + 1, "little", signed=True)

    @staticmethod
    def unpack(field):
        return int.from_bytes(field[:9], "little", signed=True)


class Size:
    """Stands for an output buffer, of which only the number of bytes matters."""

    @staticmethod
    def pack(buffer):
        return Number.pack(memoryview(buffer).nbytes)

    @staticmethod
    def unpack(field):
        return int.from_bytes(field[:3], "little") % MAX_OUTPUT_BYTES


@dataclass(frozen=True)
class ArrayOf:
    typecode: str

    def pack(self, buffer):
        return memoryview(buffer).tobytes()

    def unpack(self, field):
        return exact(field, self.typecode)


class Floats:
    """An array of either width."""

    @staticmethod
    def pack(floats):
        return bytes([floats.itemsize]) + floats.tobytes()

    @staticmethod
    def unpack(field):
        return exact(field[1:], "d" if field[:1] == b"\x08" else "f")


Bytes, Int16s, Int32s, Int64s, Doubles = map(ArrayOf, "Bhiqd")


def exact(data, typecode="B"):
    """A copy that just fills its allocation. The spare byte of `bytes` would hide an overrun."""
    items = array(typecode)
    items.frombytes(data[: len(data) - len(data) % items.itemsize])
    return items[:]


def room(count, typecode="B"):
    """An output that is not zeroed, so that a kernel cannot rely on that."""
    if not 0 <= count <= MAX_OUTPUT_BYTES:
        raise RefusedError
    return array(typecode, [0x55]) * count


def resized(items, count):
    """Cut or padded, since mutations seldom change two sizes in step."""
    return (items + room(count, items.typecode))[:count]


def wrapped(values, bits):
    """As signed numbers of a width, since an encoder is only given values that fit."""
    half = 1 << min(max(bits, 1), 32) - 1
    return array("i", [(value + half) % (2 * half) - half for value in values])


class RefusedError(Exception):
    """The arguments do not fit together, which is no fault of the kernel."""


def attempt(kernel, *arguments):
    """Calls a kernel that is free to refuse. Any other call that raises is a finding."""
    try:
        return kernel(*arguments)
    except (ValueError, OverflowError):
        raise RefusedError from None


def agreed(kernels, decode):
    """What `decode()` gives, which must be the same with every instruction set."""
    first, *others = (decode() for _ in each_path(kernels))
    assert all(other == first for other in others), "the vector paths disagree"
    return first


def pick_path(kernels, items):
    """Encoding is slow, so each input tries it with one instruction set."""
    paths = kernels.paths()
    kernels.use_path(paths[sum(items[:8].tobytes()) % len(paths)])


def each_path(kernels):
    """Switches to each instruction set that this processor has."""
    for name in kernels.paths():
        kernels.use_path(name)
        yield name


@dataclass(frozen=True)
class Target:
    check: object
    kinds: list

    def pack(self, arguments):
        pairs = zip(self.kinds, arguments, strict=False)
        return SEPARATOR.join(kind.pack(argument) for kind, argument in pairs)

    def run(self, kernels, data):
        fields = data.split(SEPARATOR, len(self.kinds) - 1)
        if len(fields) == len(self.kinds):
            pairs = zip(self.kinds, fields, strict=True)
            with suppress(RefusedError):
                self.check(kernels, *(kind.unpack(field) for kind, field in pairs))


def targets(module_name):
    """A harness's targets by name. An input's first byte is a place in this order."""
    harness = importlib.import_module(f"fuzz.harnesses.{module_name}")
    return {
        name: Target(function, list(function.__annotations__.values()))
        for name, function in inspect.getmembers(harness, inspect.isfunction)
        if function.__module__ == harness.__name__ and not name.startswith("_")
    }


def runner(module_name, kernels):
    """The function that driver.c calls with each input."""
    choices = list(targets(module_name).values())

    def run(data):
        if data:
            choices[data[0] % len(choices)].run(kernels, data[1:])

    return run
