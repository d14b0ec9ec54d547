"""gzip files as real encoders write them, and with choices that none of those would make."""

import random
import struct
import subprocess
import zlib

from standalone import deflate as plain
from tests.support.programs import require

HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\3"
ENCODERS = ("gzip", "zlib", "pigz", "libdeflate-gzip")


def by(encoder, content, level=6):
    if encoder == "zlib":
        return by_zlib(content, level)
    command = [require(encoder), f"-{level}", "-c"]
    return subprocess.run(command, input=content, capture_output=True, check=True).stdout


def by_zlib(content, level=6, memory=8, strategy=zlib.Z_DEFAULT_STRATEGY, flush_bytes=None):
    packer = zlib.compressobj(level, zlib.DEFLATED, 31, memory, strategy)
    step, chunks = flush_bytes or len(content) or 1, []
    for start in range(0, len(content), step):
        chunks.append(packer.compress(content[start : start + step]))
        chunks.append(packer.flush(zlib.Z_SYNC_FLUSH) if flush_bytes else b"")
    return b"".join(chunks) + packer.flush()


def trailer(content):
    return struct.pack("<II", zlib.crc32(content), len(content))


def with_every_field(member):
    header = b"\x1f\x8b\x08\x1f\1\2\3\4\0\3" + b"\6\0HV\2\0\0\1" + b"line.all\0a comment\0"
    return header + struct.pack("<H", zlib.crc32(header) & 0xFFFF) + member[len(HEADER) :]


def specimens(content):
    """Small files that take the corrections through all their variants."""
    whole, third = by_zlib(content), len(content) // 3
    members = [
        with_every_field(by_zlib(content[:third], 9)),
        by_zlib(b"") + bytes(7),
        by_zlib(content[third : 2 * third], strategy=zlib.Z_FIXED),
        by_zlib(content[2 * third :], 0),
    ]
    return {
        "lazy": whole,
        "greedy": by_zlib(content, 1, flush_bytes=third),
        "members": b"".join(members) + b"not gzip",
        "cut-off": whole[: -len(whole) // 8],
        "odd-choices": arbitrary(content, seed=1),
    }


def arbitrary(content, seed):
    """A valid file in which every choice that deflate leaves open is made at random."""
    choose, bits, at = random.Random(seed), plain.Bits(), 0
    while at < len(content):
        stop = min(len(content), at + choose.choice([0, 9, 400, 3000]))
        bits.put(stop == len(content), 1)
        bits.put(kind := choose.choice([0, 1, 2, 2]), 2)
        if kind == plain.STORED:
            plain.put_stored(bits, choose.getrandbits(7), stop - at, content[at:stop])
        else:
            tokens = _arbitrary_tokens(choose, content, at, stop)
            symbols = [*plain.symbols_of(tokens, content, at), (plain.END_OF_BLOCK, 0, 0)]
            codes = _arbitrary_trees(choose, bits, symbols) if kind == plain.DYNAMIC else None
            plain.put_symbols(bits, symbols, codes or plain.FIXED_CODES)
        at = stop
    bits.put(choose.getrandbits(7), -bits.count % 8)
    return HEADER + bits.whole_bytes() + trailer(content)


def _arbitrary_tokens(choose, content, at, stop):
    tokens = []
    while at < stop:
        find = choose.choice([content.rfind] * 3 + [content.find])
        earlier = find(content[at : at + 3], max(0, at - 32768), at + 2) if at else -1
        length = plain.common(content[:stop], at, at - earlier) if earlier >= 0 else 0
        if length < 3 or choose.random() < 0.1:
            tokens.append((*plain.LITERAL, False))
        else:
            length = length if choose.random() < 0.8 else choose.randint(3, length)
            tokens.append((length, at - earlier, length == 258 and choose.random() < 0.5))
        at += tokens[-1][0]
    return tokens


def _arbitrary_lengths(choose, used, count, most):
    """A complete code that has the used symbols and a few more."""
    symbols, depths = sorted({*used, *choose.sample(range(count), 2)}), [0]
    while len(depths) < len(symbols):
        place = choose.choice([n for n, depth in enumerate(depths) if depth < most])
        depths[place : place + 1] = [depths[place] + 1] * 2
    lengths = dict(zip(symbols, depths, strict=True))
    return [lengths.get(symbol, 0) for symbol in range(count)]


def _arbitrary_trees(choose, bits, symbols):
    used = {symbol for symbol, *_ in symbols}
    literals = _arbitrary_lengths(choose, {s for s in used if s < 286}, 286, 15)
    distances = _arbitrary_lengths(choose, {s - 286 for s in used if s >= 286}, 30, 15)
    del literals[choose.randint(plain.listed(literals, 257), 286) :]
    del distances[choose.randint(plain.listed(distances, 1), 30) :]
    lengths, steps, done = literals + distances, [], 0
    while done < len(lengths):
        run = next((n for n, x in enumerate(lengths[done:]) if x != lengths[done]), 1)
        options = [(lengths[done], 0)]
        if run >= 3 and done and lengths[done - 1] == lengths[done]:
            options.append((16, choose.randint(3, min(run, 6)) - 3))
        if run >= 3 and not lengths[done]:
            options.append((17, min(run, 10) - 3) if run < 11 else (18, min(run, 138) - 11))
        steps.append(choose.choice(options))
        done += plain.span(*steps[-1])
    precode = _arbitrary_lengths(choose, {symbol for symbol, _ in steps}, 19, 7)
    return plain.put_trees(bits, literals, distances, steps, [precode[s] for s in plain.ORDER])
