"""A slow X3 encoder that follows Johnson et al.'s Table II, apart from the product's."""

from itertools import pairwise

from tests.codecs.papers.bitstrings import field, folded, to_bytes


def frame(samples, block=20, orders=(0, 1, 3), thresholds=(3, 8, 20), escapes=(), bits=16):
    """`escapes` maps a row to the length of the escaped round that starts there."""
    rows, escapes = samples.tolist(), dict(escapes)
    fields, at = [field(value, bits) for value in rows[0]], 1
    while at < len(rows):
        count = escapes.get(at, block)
        if at in escapes:
            fields += ["000000", field(count - 1, 6)]
        if escapes.get(at) == 1:
            fields += ["001111", *(field(value, 16) for value in rows[at])]
        else:
            for values in zip(*rows[at - 1 : at + count], strict=True):
                fields += _block(values, orders, thresholds, bits)
        at += count
    return to_bytes(*fields, multiple=16)


def _block(values, orders, thresholds, bits):
    differences = [now - before for before, now in pairwise(values)]
    peak = max(map(abs, differences))
    for code, (order, threshold) in enumerate(zip(orders, thresholds, strict=True), 1):
        if peak <= threshold:
            codes = map(folded, differences)
            return [field(code, 2), *("0" * (u >> order) + "1" + field(u, order) for u in codes)]
    exponent, header_bits = peak.bit_length(), 6 if bits <= 16 else 7
    if exponent < bits - 1:
        return [field(exponent, header_bits), *(field(d, exponent + 1) for d in differences)]
    return [field(bits - 1, header_bits), *(field(value, bits) for value in values[1:])]
