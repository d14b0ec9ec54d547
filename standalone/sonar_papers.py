"""Decodes the sonar models 4 to 6, which are the papers', step by step from format-sonar.md."""

from collections import Counter
from collections.abc import Iterator
from itertools import accumulate

from standalone import papers
from standalone.common import Order, stored, wrap
from standalone.sonar_codes import Bits, counts, cut


def cascade(source: Bits, n: int, partition: int = 1024) -> list[int]:
    return papers.values(source.blob(), n, papers.CASCADE, partition) if n else []


def beam(rule: int, bits: int, errors: list[int], before: list[int], vertex: int) -> list[int]:
    beside = min(len(before), (len(errors), vertex, 0)[rule])
    samples: list[int] = []
    for i, error in enumerate(errors):
        if i < beside:
            p = before[i]
        elif i == 0:
            p = -(2 ** (bits - 1)) if rule == 0 else 0
        else:
            p = samples[-1]
            if rule == 1 and before:
                p += int(sum(map(int.__mul__, (7, 6, 4, 3), errors[max(i - 4, 0) : i][::-1])) / 16)
        samples.append(wrap(error + p, bits))
    return samples


def beams(source: Bits, unit: int, runs: list[int], order: Order) -> bytes:
    rule, loss = source.number(), source.number()
    fans = counts(source, source.number())
    batches, errors, samples = Counter[int](), [], []
    for size in map(sum, cut(runs, fans)):
        batches[batches.total() // 65536] += size
    for size in batches.values():
        errors += papers.values(source.blob(), size, papers.ADAPTIVE)
    for fan in cut(cut(errors, runs), fans):
        before: list[int] = []
        for each in fan:
            before = beam(rule, 8 * unit - loss, each, before, min(map(len, fan)))
            samples += [(sample << loss) + (2**loss >> 1) for sample in before]
    return stored(samples, unit, order)


def huffman(source: Bits, n: int, alphabet: int) -> Iterator[int]:
    lengths, code, word = cascade(source, alphabet), {}, 0
    for length in range(1, 49):
        for symbol in (symbol for symbol in range(alphabet) if lengths[symbol] == length):
            code[length, word] = symbol
            word += 1
        word *= 2
    bits = iter([byte >> place & 1 for byte in source.blob() for place in range(8)])
    for _ in range(n):
        length = word = 0
        while (length, word) not in code:
            length, word = length + 1, 2 * word + next(bits)
        yield code[length, word]


def ping_headers(source: Bits, unit: int, runs: list[int], _order: Order) -> bytes:
    changes = cascade(source, source.number())
    zero_counts = iter(list(huffman(source, len(changes) + sum(runs), unit + 1)))
    header, data = bytearray(unit), b""
    for _ in range(sum(runs)):
        at = next(zero_counts)
        while at < unit:
            header[at] = (header[at] + changes.pop(0)) % 256
            at += 1 + next(zero_counts)
        data += header
    return data


def ranges(source: Bits, runs: list[int]) -> Iterator[list[int]]:
    firsts, step_counts = accumulate(cascade(source, len(runs))), cascade(source, len(runs))
    lengths, steps = (cut(cascade(source, sum(step_counts)), step_counts) for _ in range(2))
    for first, count, own_lengths, own_steps in zip(firsts, runs, lengths, steps, strict=True):
        ping: list[int] = []
        for length, step in zip(own_lengths, own_steps, strict=True):
            ping += range(first, first + length)
            first = ping[-1] + step
        yield [*ping, *range(first, first + count - len(ping))]


def sequence(source: Bits, runs: list[int], bits: int) -> list[list[int]]:
    flip = source.number()
    if source.number():
        values = [value for (value,) in papers.linear(source.blob(), bits, sum(runs), 1)]
    else:
        values = list(accumulate(cascade(source, sum(runs), source.number())))
    return [ping[::-1] if flip and n % 2 else ping for n, ping in enumerate(cut(values, runs))]


def field(source: Bits, runs: list[int], bits: int) -> list[list[int]]:
    if not source.number():
        return sequence(source, runs, bits)
    (background,) = source.signed(1)
    pings, alarms = [[background] * count for count in runs], cascade(source, len(runs))
    if filled := [count for count in alarms if count]:
        found = zip(sequence(source, filled, bits), ranges(source, filled), strict=True)
        for ping in (ping for ping, count in zip(pings, alarms, strict=True) if count):
            for value, at in zip(*next(found), strict=True):
                ping[at] = value
    return pings


def echoes(source: Bits, unit: int, runs: list[int], order: Order) -> bytes:
    width, numbered = 2 ** source.number(), source.number()
    fields = [field(source, runs, 8 * width) for _ in range(unit // width - numbered)]
    fields = [list(ranges(source, runs)), *fields] if numbered else fields
    flat = ([value for ping in pings for value in ping] for pings in fields)
    return stored([value for sample in zip(*flat, strict=True) for value in sample], width, order)
