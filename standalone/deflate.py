"""Packs a gzip file's content into the very same bits again: codec 40, by format-gzip.md."""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice

from standalone.common import DamageError, expect

Match = tuple[int, int]
"""A length and a distance."""
Token = tuple[int, int, int]
"""A match or `LITERAL`, and whether a length of 258 is spelled out."""
Symbol = tuple[int, int, int]
Codes = dict[int, tuple[int, int]]
Step = tuple[int, int]

STORED, FIXED, DYNAMIC, VERBATIM, END = range(5)
END_OF_BLOCK = 256
LITERAL = (1, 0)
ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
STEP_BITS = {16: 2, 17: 3, 18: 7}
LENGTH_BITS = [0] * 4 + [bits for bits in range(6) for _ in range(4)]
DISTANCE_BITS = [0] * 2 + [bits for bits in range(14) for _ in range(2)]
LEVELS = {
    1: (4, 4, 8, 4), 2: (4, 5, 16, 8), 3: (4, 6, 32, 32),
    4: (4, 4, 16, 16), 5: (8, 16, 32, 32), 6: (8, 16, 128, 128),
    7: (8, 32, 128, 256), 8: (32, 128, 258, 1024), 9: (32, 258, 258, 4096),
}  # fmt: skip


class Decoder:
    def __init__(self, payload: bytes) -> None:
        self.rest, self.code = deque(payload[4:]), int.from_bytes(payload[:4], "big")
        self.low, self.high = 0, 2**32 - 1
        self.contexts: dict[Hashable, tuple[int, int]] = defaultdict(lambda: (2**31, 0))

    def bit(self, *name: Hashable) -> int:
        p, seen = self.contexts[name]
        middle = self.low + ((self.high - self.low) * (p >> 16 | 1) >> 16)
        shift = min((seen + 1).bit_length(), 9)
        if bit := self.code <= middle:
            self.high, p = middle, p + (2**32 - 1 - p >> shift)
        else:
            self.low, p = middle + 1, p - (p >> shift)
        self.contexts[name] = p, seen + 1
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = self.low * 256 % 2**32, (self.high * 256 + 255) % 2**32
            self.code = (self.code * 256 + self.rest.popleft()) % 2**32
        return int(bit)

    def tree(self, width: int, *name: Hashable) -> int:
        node = 1
        for _ in range(width):
            node = 2 * node + self.bit(*name, "node", node)
        return node - (1 << width)

    def number(self, *name: Hashable) -> int:
        width = self.tree(5, *name)
        value = int(width > 0)
        for place in reversed(range(width - 1)):
            value = 2 * value + self.bit(*name, "width", width, place)
        return value

    def corrected(self, width: int, guess: int, *name: Hashable) -> int:
        return (guess + self.tree(width, *name)) % (1 << width) if self.bit(*name) else guess


def common(content: bytes, at: int, distance: int) -> int:
    most = min(258, len(content) - at)
    return next((n for n in range(most) if content[at + n] != content[at + n - distance]), most)


class Predictor:
    def __init__(self, content: bytes, history: int, level: int, hash_bits: int) -> None:
        self.content, self.at, self.is_lazy = content, history, level >= 4
        self.good, self.lazy, self.nice, self.chain = LEVELS[level]
        self.floor, self.misses, shift = 0, 0, (hash_bits + 2) // 3
        self.deferred: Match | None = None
        self.passed_over: set[int] = set()
        self.hashes: list[tuple[int, int]] = []
        self.alike: dict[int, list[int]] = defaultdict(list)
        for at, (a, b, c) in enumerate(zip(content, content[1:], content[2:], strict=False)):
            hashed = (a << 2 * shift ^ b << shift ^ c) % 2**hash_bits
            self.hashes.append((hashed, len(self.alike[hashed])))
            self.alike[hashed].append(at)

    def improvements(self, at: int, best: int, chain: int) -> Iterator[Match]:
        hashed, count = self.hashes[at] if at < len(self.hashes) else (0, 0)
        earlier = (self.alike[hashed][n] for n in reversed(range(count)))
        listed = (each for each in earlier if each not in self.passed_over)
        for number, candidate in zip(range(chain), listed, strict=False):
            if candidate <= self.floor or at - candidate > (32505 if number else 32506):
                return
            if (length := common(self.content, at, at - candidate)) > best:
                yield (best := length), at - candidate

    def find(self, at: int, best: int) -> Match | None:
        found = None
        for found in self.improvements(at, best, self.chain // (4 if best >= self.good else 1)):
            if found[0] >= self.nice:
                break
        return None if found and self.is_lazy and found[0] == 3 and found[1] > 4096 else found

    def token(self, decoder: Decoder) -> Token:
        match, self.deferred = self.deferred or self.find(self.at, 2), None
        if match and self.is_lazy and match[0] < self.lazy:
            self.deferred = self.find(self.at + 1, match[0])
        length, distance = LITERAL if self.deferred or not match else match
        kind = 1 if self.deferred else min(length - 1, 8)
        is_missed = decoder.bit("missed", kind if distance else 0, self.misses)
        self.misses = (2 * self.misses + is_missed) % 4
        if is_missed:
            self.deferred = None
            is_match = not distance or decoder.bit("match", kind)
            length, distance = self.other_match(decoder, kind) if is_match else LITERAL
        is_spelled_out = length == 258 and decoder.bit("spelled")
        if not self.is_lazy and length > self.lazy:
            self.passed_over.update(range(self.at + 1, self.at + length))
        self.at += length
        return length, distance, is_spelled_out

    def other_match(self, decoder: Decoder, kind: int) -> Match:
        if (rank := decoder.tree(4, "rank", kind)) == 15:
            distance = decoder.number("distance")
        else:
            _, distance = next(islice(self.improvements(self.at, 2, 512), rank, None))
        return common(self.content, self.at, distance) - decoder.number("shortfall"), distance


class Bits:
    def __init__(self) -> None:
        self.fields: list[str] = []
        self.count = 0

    def put(self, value: int, width: int) -> None:
        self.fields.append(format(value % 2**width, f"0{width}b") if width else "")
        self.count += width

    def whole_bytes(self) -> bytes:
        number = int("".join(reversed(self.fields)), 2)
        return number.to_bytes(self.count // 8 + 1, "little")[:-1]


def canonical(lengths: list[int], first_symbol: int = 0) -> Codes:
    """For each symbol, its code with the first bit lowest, and its length."""
    codes, code, last = {}, 0, 0
    for length, symbol in sorted((n, s) for s, n in enumerate(lengths, first_symbol) if n):
        code, last = code << length - last, length
        codes[symbol] = int(format(code, f"0{length}b")[::-1], 2), length
        code += 1
    return codes


FIXED_CODES = canonical([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8) | canonical([5] * 30, 286)


def symbol_of(value: int, widths: list[int], first_symbol: int) -> Symbol:
    for symbol, width in enumerate(widths, first_symbol):
        if value < 2**width:
            return symbol, value, width
        value -= 2**width
    raise DamageError("a match is out of range")


def symbols_of(tokens: list[Token], content: bytes, at: int) -> list[Symbol]:
    """Each with its extra bits and their number. The symbols of distances count from 286."""
    symbols = []
    for length, distance, is_spelled_out in tokens:
        if not distance:
            symbols.append((content[at], 0, 0))
        else:
            is_short = length < 258 or is_spelled_out
            symbols.append(symbol_of(length - 3, LENGTH_BITS, 257) if is_short else (285, 0, 0))
            symbols.append(symbol_of(distance - 1, DISTANCE_BITS, 286))
        at += length
    return symbols


def put_symbols(bits: Bits, symbols: Iterable[Symbol], codes: Codes) -> None:
    for symbol, extra, width in symbols:
        bits.put(*codes[symbol])
        bits.put(extra, width)


def put_stored(bits: Bits, padding: int, size: int, data: bytes) -> None:
    bits.put(padding, -bits.count % 8)
    for field, width in [(size, 16), (~size, 16), *((byte, 8) for byte in data)]:
        bits.put(field, width)


def put_trees(
    bits: Bits, literals: list[int], distances: list[int], steps: list[Step], precode: list[int]
) -> Codes:
    bits.put(len(literals) - 257, 5)
    bits.put(len(distances) - 1, 5)
    bits.put(len(precode) - 4, 4)
    for length in precode:
        bits.put(length, 3)
    lengths = dict(zip(ORDER, precode, strict=False))
    codes = canonical([lengths.get(symbol, 0) for symbol in range(19)])
    put_symbols(bits, [(s, extra, STEP_BITS.get(s, 0)) for s, extra in steps], codes)
    return canonical(literals) | canonical(distances, 286)


def huffman(counts: Counter[int], symbols: Sequence[int], most: int) -> list[int]:
    leaves = deque(sorted((counts[s], [s]) for s in symbols if counts[s]))
    inner: deque[tuple[int, list[int]]] = deque()
    depths = Counter(leaves[0][1] if len(leaves) == 1 else [])

    def lightest() -> tuple[int, list[int]]:
        return (
            leaves if leaves and (not inner or leaves[0][0] <= inner[0][0]) else inner
        ).popleft()

    while len(leaves) + len(inner) > 1:
        (a, under_a), (b, under_b) = lightest(), lightest()
        depths.update(under_a + under_b)
        inner.append((a + b, under_a + under_b))
    return [min(depths[symbol], most) for symbol in symbols]


def listed(lengths: list[int], least: int) -> int:
    return max([least] + [place + 1 for place, length in enumerate(lengths) if length])


def span(symbol: int, extra: int) -> int:
    return 1 if symbol < 16 else extra + (11 if symbol == 18 else 3)


def predicted_step(lengths: list[int], at: int) -> Step:
    length, run = lengths[at], 1
    while run < (6 if length else 138) and lengths[at + run : at + run + 1] == [length]:
        run += 1
    if run >= 3 and not length:
        return (18, run - 11) if run >= 11 else (17, run - 3)
    return (16, run - 3) if run >= 3 and at and lengths[at - 1] == length else (length, 0)


def read_trees(
    decoder: Decoder, symbols: list[Symbol]
) -> tuple[list[int], list[int], list[Step], list[int]]:
    def cut(guesses: list[int], least: int, name: str) -> list[int]:
        return guesses[: least + decoder.corrected(5, listed(guesses, least) - least, name)]

    counts = Counter([END_OF_BLOCK] + [symbol for symbol, *_ in symbols])
    literals = cut(huffman(counts, range(286), 15), 257, "literals")
    distances = cut(huffman(counts, range(286, 316), 15), 1, "distances")
    literals = [decoder.corrected(4, guess, "length", guess) for guess in literals]
    distances = [decoder.corrected(4, guess, "length", guess) for guess in distances]
    steps, done = [], 0
    while done < len(literals) + len(distances):
        place = (literals, done) if done < len(literals) else (distances, done - len(literals))
        symbol, extra = predicted_step(*place)
        symbol = decoder.corrected(5, symbol, "step")
        steps.append((symbol, decoder.corrected(7, extra, "extra") if symbol >= 16 else 0))
        done += span(*steps[-1])
    guesses = cut(huffman(Counter(symbol for symbol, _ in steps), ORDER, 7), 4, "precodes")
    return literals, distances, steps, [decoder.corrected(3, g, "precode") for g in guesses]


def rebuild(payload: bytes, content: bytes, history: int, size: int) -> bytes:
    decoder, bits, counts = Decoder(payload), Bits(), {"stored": 0, "tokens": 0}
    predictor = Predictor(content, history, decoder.tree(4, "level"), 8 + decoder.tree(4, "hash"))

    def count(name: str) -> int:
        counts[name] = decoder.number(name) if decoder.bit(name) else counts[name]
        return counts[name]

    while (item := decoder.tree(3, "item")) != END:
        if item == VERBATIM:
            left = decoder.number("verbatim")
            for width in [left % 8] * (left % 8 > 0) + [8] * (left // 8):
                bits.put(decoder.tree(8, "byte"), width)
            continue
        bits.put(is_final := decoder.bit("final"), 1)
        bits.put(item, 2)
        start = predictor.at
        if item == STORED:
            padding, stated = decoder.tree(7, "padding"), count("stored")
            put_stored(bits, padding, stated, content[start : start + stated])
            predictor.at, predictor.deferred = min(start + stated, len(content)), None
        else:
            ending = [] if decoder.bit("cut") else [(END_OF_BLOCK, 0, 0)]
            tokens = [predictor.token(decoder) for _ in range(count("tokens"))]
            symbols = symbols_of(tokens, content, start)
            codes = put_trees(bits, *read_trees(decoder, symbols)) if item == DYNAMIC else None
            put_symbols(bits, symbols + ending, codes or FIXED_CODES)
        if is_final:
            predictor.floor, predictor.deferred = predictor.at, None
    ends = len(decoder.rest), predictor.at, bits.count // 8
    expect(ends == (0, len(content), size), "corrections do not fit their content")
    return bits.whole_bytes()
