"""Builds WAV files byte by byte, apart from the product's own writer."""

import struct

import numpy as np

_GUID_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def noise(count, channels=1, dtype="int16", seed=0, bits=None):
    """Correlated noise of shape (count, channels) that uses a good part of the type's range."""
    random = np.random.default_rng(seed)
    white = random.standard_normal((count + 1, channels))
    sound = (white[1:] + white[:-1]) / 50
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return sound.astype(dtype)
    scaled = np.rint(sound * 2 ** ((bits or 8 * dtype.itemsize) - 1))
    return (scaled + (128 if dtype.kind == "u" else 0)).astype(dtype)


def sample_bytes(samples, order="<", bits=None):
    stored = np.ascontiguousarray(samples.astype(samples.dtype.newbyteorder(order)))
    if bits != 24:
        return stored.tobytes()
    quads = stored.view(np.uint8).reshape(-1, 4)
    return (quads[:, :3] if order == "<" else quads[:, 1:]).tobytes()


def chunk(name, body, order="<", size=None, pad=True):
    stated = struct.pack(f"{order}I", len(body) if size is None else size)
    return name + stated + body + bytes(len(body) % 2 if pad else 0)


def format_body(samples, rate=8000, order="<", bits=None, extensible=False):
    bits = bits or 8 * samples.itemsize
    tag = 3 if samples.dtype.kind == "f" else 1
    channels, row = samples.shape[1], samples.shape[1] * bits // 8
    fields = (0xFFFE if extensible else tag, channels, rate, rate * row % 2**32, row, bits)
    body = struct.pack(f"{order}HHIIHH", *fields)
    if extensible:
        body += struct.pack(f"{order}HHII", 22, bits, 0, tag) + bytes.fromhex(
            "00001000800000aa00389b71"
        )
    return body


def riff(*chunks, order="<", magic=None, size=None):
    magic = magic or (b"RIFF" if order == "<" else b"RIFX")
    return chunk(magic, b"WAVE" + b"".join(chunks), order, size, pad=False)


def wav(samples, rate=8000, order="<", bits=None, extensible=False):
    description = chunk(b"fmt ", format_body(samples, rate, order, bits, extensible), order)
    data = chunk(b"data", sample_bytes(samples, order, bits), order)
    return riff(description, data, order=order)


def rf64_header(samples, data_bytes, rate=8000):
    sizes = chunk(b"ds64", struct.pack("<QQQI", data_bytes + 72, data_bytes, 0, 0))
    chunks = sizes, chunk(b"fmt ", format_body(samples, rate)), chunk(b"data", b"", size=2**32 - 1)
    return riff(*chunks, magic=b"RF64", size=2**32 - 1)


def wave64(samples, rate=8000):
    def long_chunk(name, body):
        return name + _GUID_TAIL + struct.pack("<Q", 24 + len(body)) + body + bytes(-len(body) % 8)

    chunks = (
        long_chunk(b"junk", b"odd")
        + long_chunk(b"fmt ", format_body(samples, rate))
        + long_chunk(b"data", sample_bytes(samples))
    )
    head = bytes.fromhex("726966662e91cf11a5d628db04c10000") + struct.pack("<Q", 40 + len(chunks))
    return head + b"wave" + _GUID_TAIL + chunks
