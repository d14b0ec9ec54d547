"""Whatever is encoded comes back, and every instruction set decodes a payload alike."""

from array import array
from itertools import accumulate

from fuzz.calls import (
    Bytes,
    Doubles,
    Int16s,
    Int32s,
    Int64s,
    Number,
    Size,
    agreed,
    attempt,
    exact,
    pick_path,
    resized,
    room,
    wrapped,
)

_WAVE_BLOCK = 32
_WAVE_ROW = 16 * _WAVE_BLOCK

# Runs of bytes


def gather(kernels, starts: Int64s, sizes: Int64s, data: Bytes):
    attempt(kernels.gather, starts, resized(sizes, len(starts)), data, room(sum(sizes)))


def scatter(kernels, starts: Int64s, sizes: Int64s, joined: Bytes, size: Size):
    attempt(kernels.scatter, starts, sizes, resized(joined, sum(sizes)), room(size))


def sums(kernels, starts: Int64s, sizes: Int64s, data: Bytes):
    attempt(kernels.sums, starts, resized(sizes, len(starts)), data, room(len(starts), "q"))


def peek(kernels, positions: Int64s, width: Number, big_endian: Number, data: Bytes):
    attempt(kernels.peek, positions, width, big_endian, data, room(len(positions), "q"))


def toggle(
    kernels, positions: Int64s, width: Number, big_endian: Number, values: Int64s, data: Bytes
):
    words, toggled = (positions, width, big_endian, resized(values, len(positions))), data[:]
    attempt(kernels.toggle, *words, toggled)
    kernels.toggle(*words, toggled)
    assert toggled == data


def walk(
    kernels,
    data: Bytes,
    head_bytes: Number,
    count_offset: Number,
    count_bytes: Number,
    unit_bytes: Number,
    big_endian: Number,
    positions: Int64s,
    stops: Int64s,
    counts: Int64s,
    size: Size,
):
    chain = (head_bytes, count_offset, count_bytes, unit_bytes, big_endian)
    attempt(kernels.walk, data, chain, positions, stops, counts, room(size // 8, "q"))


# Records


def split_records(
    kernels,
    starts: Int64s,
    sizes: Int64s,
    size: Number,
    fields: Int32s,
    big_endian: Number,
    frame: Bytes,
):
    def split():
        out = room(_values(sizes, size, fields), "i")
        attempt(kernels.split_records, starts, sizes, size, fields, big_endian, frame, out)
        return out

    agreed(kernels, split)


def join_records(
    kernels,
    starts: Int64s,
    sizes: Int64s,
    size: Number,
    fields: Int32s,
    big_endian: Number,
    columns: Int32s,
    frame_bytes: Size,
):
    def join():
        out = room(frame_bytes)
        attempt(kernels.join_records, starts, sizes, size, fields, big_endian, columns, out)
        return out

    columns = resized(columns, _values(sizes, size, fields))
    agreed(kernels, join)


def _values(sizes, record_bytes, fields):
    return sum(sizes) // max(record_bytes, 1) * (len(fields) // 2)


# Columns


def choose(kernels, bits: Number, counts: Int64s, lags: Int64s, values: Int32s):
    values = wrapped(resized(values, sum(counts)), bits)
    pick_path(kernels, values)
    attempt(kernels.choose, bits, counts, resized(lags, len(counts)), values, room(4, "h"))


def fit(kernels, rows: Doubles, fraction_bits: Number, size: Size):
    pick_path(kernels, rows)
    attempt(kernels.fit, rows, fraction_bits % 16, room(size // 2, "h"))


def predict(
    kernels,
    predictor: Number,
    weights: Int16s,
    bits: Number,
    counts: Int64s,
    lags: Int64s,
    values: Int32s,
):
    model = (predictor, weights, bits, counts, resized(lags, len(counts)))
    values, errors = wrapped(resized(values, sum(counts)), bits), room(sum(counts), "i")
    pick_path(kernels, values)
    attempt(kernels.predict, *model, values, errors)
    assert _restored(kernels, model, errors) == values


def restore(
    kernels,
    predictor: Number,
    weights: Int16s,
    bits: Number,
    counts: Int64s,
    lags: Int64s,
    errors: Int32s,
):
    model = (predictor, weights, bits, counts, resized(lags, len(counts)))
    _restored(kernels, model, resized(errors, sum(counts)))


def _restored(kernels, model, errors):
    def decode():
        out = room(len(errors), "i")
        attempt(kernels.restore, *model, errors, out)
        return out

    return agreed(kernels, decode)


def subtract_guides(kernels, first: Int32s, second: Int32s, bits: Number, errors: Int32s):
    first, second, errors = (
        wrapped(resized(e, len(errors)), bits) for e in (first, second, errors)
    )
    rest = errors[:]
    pick_path(kernels, errors)
    payload, _ = attempt(kernels.subtract_guides, first, second, bits, rest)
    assert wrapped(add_guides(kernels, exact(payload), first, second, rest) or [], bits) == errors


def add_guides(kernels, payload: Bytes, first: Int32s, second: Int32s, errors: Int32s):
    def decode():
        out = errors[:]
        return attempt(kernels.add_guides, payload, first, second, out) and out

    first, second = resized(first, len(errors)), resized(second, len(errors))
    return agreed(kernels, decode)


def distinct(kernels, values: Int32s, size: Size):
    attempt(kernels.distinct, values, room(size // 4, "i"), room(len(values), "i"))


def encode_residuals(kernels, residuals: Int32s):
    pick_path(kernels, residuals)
    payload = exact(kernels.encode_residuals(residuals))
    assert decode_residuals(kernels, payload, 4 * len(residuals)) == residuals


def decode_residuals(kernels, payload: Bytes, size: Size):
    def decode():
        out = room(size // 4, "i")
        return kernels.decode_residuals(payload, out) and out

    return agreed(kernels, decode)


# Images


def fit_image(kernels, circular: Number, starts: Int64s, counts: Int64s, frame: Bytes):
    pick_path(kernels, frame)
    attempt(kernels.fit_image, circular, starts, resized(counts, len(starts)), frame, room(6, "h"))


def encode_image(
    kernels, weights: Int16s, circular: Number, starts: Int64s, counts: Int64s, frame: Bytes
):
    model = (weights, circular, starts, resized(counts, len(starts)))
    pick_path(kernels, frame)
    payload = exact(attempt(kernels.encode_image, *model, frame))
    # Into runs that lie end to end, since the given ones may overlap.
    beams = b"".join(
        frame[start : start + count] for start, count in zip(starts, model[3], strict=True)
    )
    firsts = array("q", accumulate(model[3], initial=0))[:-1]
    decoded = decode_image(kernels, payload, weights, circular, firsts, model[3], len(beams))
    assert decoded == exact(beams)


def decode_image(
    kernels,
    payload: Bytes,
    weights: Int16s,
    circular: Number,
    starts: Int64s,
    counts: Int64s,
    size: Size,
):
    def decode():
        out = room(size)
        return (
            attempt(kernels.decode_image, payload, weights, circular, starts, counts, out) and out
        )

    counts = resized(counts, len(starts))
    return agreed(kernels, decode)


# Waves


def split_wave(kernels, weights: Int16s, fraction_bits: Number, floats: Int16s):
    floats = resized(floats, len(floats) + -len(floats) % _WAVE_ROW)
    scales, residuals = room(len(floats) // _WAVE_BLOCK, "i"), room(len(floats), "i")
    pick_path(kernels, floats)
    rest = attempt(kernels.split_wave, weights, fraction_bits, floats, scales, residuals)
    assert join_wave(kernels, exact(rest), weights, fraction_bits, scales, residuals) == floats


def join_wave(
    kernels, rest: Bytes, weights: Int16s, fraction_bits: Number, scales: Int32s, residuals: Int32s
):
    def decode():
        out = room(len(residuals), "h")
        model = (weights, fraction_bits)
        return attempt(kernels.join_wave, rest, *model, scales, residuals, out) and out

    residuals = resized(residuals, len(residuals) + -len(residuals) % _WAVE_ROW)
    scales = resized(scales, len(residuals) // _WAVE_BLOCK)
    return agreed(kernels, decode)


# The learned coder


def encode_learned(
    kernels,
    floats: Number, circular: Number, has_floor: Number, has_repeats: Number,
    lowest: Number, highest: Number, first: Number, first_error: Number,
    period: Number, stride: Number, interval: Number, memory: Number,
    taps: Int32s, counts: Int64s, guides: Doubles, values: Int32s,
):  # fmt: skip
    kind, pace = (floats, circular, has_floor, has_repeats), (period, stride, interval, memory)
    values = resized(values, _learnable(sum(counts)))
    if not circular:
        lowest, highest = min([lowest, *values]), max([highest, *values])
    model = (*kind, lowest, highest, first, first_error, *pace), taps, counts, _finite(guides)
    pick_path(kernels, values)
    payload = exact(attempt(kernels.encode_learned, *model, values))
    assert _decode_learned(kernels, payload, model, len(values)) == values


def decode_learned(
    kernels,
    payload: Bytes,
    floats: Number, circular: Number, has_floor: Number, has_repeats: Number,
    lowest: Number, highest: Number, first: Number, first_error: Number,
    period: Number, stride: Number, interval: Number, memory: Number,
    taps: Int32s, counts: Int64s, guides: Doubles, _values: Size,
):  # fmt: skip
    kind, pace = (floats, circular, has_floor, has_repeats), (period, stride, interval, memory)
    model = (*kind, lowest, highest, first, first_error, *pace), taps, counts, _finite(guides)
    _decode_learned(kernels, payload, model, _learnable(sum(counts)))


def _decode_learned(kernels, payload, model, count):
    def decode():
        out = room(count, "i")
        return attempt(kernels.decode_learned, payload, *model, out) and out

    return agreed(kernels, decode)


def _learnable(count):
    """Learning is slow under the sanitizers, and a longer column reaches little more."""
    return min(count, 2048)


def _finite(guides):
    """A guide's levels are floats, or whole numbers, times at most 2^127."""
    return array("d", [level if abs(level) < 2.0**256 else 0 for level in guides])


# The papers' codecs


def predict_beams(
    kernels, rule: Number, bits: Number, beams: Int64s, counts: Int64s, values: Int32s
):
    fans, values = (rule, bits, beams, counts), wrapped(resized(values, sum(counts)), bits)
    errors, restored = room(len(values), "i"), room(len(values), "i")
    attempt(kernels.predict_beams, *fans, values, errors)
    kernels.restore_beams(*fans, errors, restored)
    assert restored == values


def restore_beams(
    kernels, rule: Number, bits: Number, beams: Int64s, counts: Int64s, errors: Int32s
):
    errors = resized(errors, sum(counts))
    attempt(kernels.restore_beams, rule, bits, beams, counts, errors, room(len(errors), "i"))


def flip_alternate(kernels, counts: Int64s, values: Int32s):
    values = resized(values, sum(counts))
    flipped = values[:]
    attempt(kernels.flip_alternate, counts, flipped)
    kernels.flip_alternate(counts, flipped)
    assert flipped == values


def encode_huffman(kernels, lengths: Int32s, symbols: Int32s):
    payload, out = attempt(kernels.encode_huffman, lengths, symbols), room(len(symbols), "i")
    assert kernels.decode_huffman(exact(payload), lengths, out)
    assert out == symbols


def decode_huffman(kernels, payload: Bytes, lengths: Int32s, size: Size):
    attempt(kernels.decode_huffman, payload, lengths, room(size // 4, "i"))
