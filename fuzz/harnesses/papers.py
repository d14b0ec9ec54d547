"""Whatever is encoded comes back: through each entropy coder, the predictor, and X3."""

from array import array

from fuzz.calls import Bytes, Int32s, Int64s, Number, Size, attempt, exact, resized, room, wrapped

# A row of the table of X3 frames, as 64-bit words: start, size, length, and two of results.
_FRAME_WORDS, _LENGTH, _IS_DECODED = 5, 2, 4


def encode_values(kernels, values: Int32s, coder: Number, partition: Number):
    data, out = attempt(kernels.encode_values, values, coder, partition), room(len(values), "i")
    assert kernels.decode_values(exact(data), coder, partition, out)
    assert out == values


def decode_values(kernels, data: Bytes, coder: Number, partition: Number, size: Size):
    attempt(kernels.decode_values, data, coder, partition, room(size // 4, "i"))


def design_cascade(kernels, values: Int32s):
    attempt(kernels.design_cascade, values)


def correlate(
    kernels,
    samples: Int32s,
    means: Int32s,
    order: Number,
    group: Number,
    block: Number,
    training: Number,
):
    groups = _divide_up(len(means), group)
    out = room(_blocks(samples, means, block) * groups * (order + 1) * group**2, "d")
    attempt(kernels.correlate, samples, means, (order, group, block), training, out)


def subtract_predictions(
    kernels,
    samples: Int32s,
    means: Int32s,
    order: Number,
    group: Number,
    block: Number,
    sample_bits: Number,
    shifts: Int32s,
    taps: Int32s,
):
    predictor = _predictor(samples, means, order, group, block, sample_bits, shifts, taps)
    samples = wrapped(samples[: len(samples) - len(samples) % max(len(means), 1)], sample_bits)
    residuals, restored = room(len(samples), "i"), room(len(samples), "i")
    attempt(kernels.subtract_predictions, samples, *predictor, residuals)
    kernels.add_predictions(residuals, *predictor, restored)
    assert restored == samples


def add_predictions(
    kernels,
    residuals: Int32s,
    means: Int32s,
    order: Number,
    group: Number,
    block: Number,
    sample_bits: Number,
    shifts: Int32s,
    taps: Int32s,
):
    predictor = _predictor(residuals, means, order, group, block, sample_bits, shifts, taps)
    attempt(kernels.add_predictions, residuals, *predictor, room(len(residuals), "i"))


def encode_x3(
    kernels,
    channels: Number,
    sample_bits: Number,
    block: Number,
    order1: Number,
    order2: Number,
    order3: Number,
    threshold1: Number,
    threshold2: Number,
    threshold3: Number,
    samples: Int32s,
    escapes: Bytes,
):
    orders, thresholds = (order1, order2, order3), (threshold1, threshold2, threshold3)
    x3, length = (channels, sample_bits, block, orders, thresholds), len(samples) // (channels or 1)
    samples, table = wrapped(samples[: length * channels], sample_bits), _table(length)
    # A `.sud` file is rebuilt with the escapes that its archive states, which may be anything.
    escapes = resized(escapes, length) if escapes else escapes
    data, out = attempt(kernels.encode_x3, x3, samples, escapes, table), room(len(samples), "i")
    kernels.decode_x3(x3, exact(data), table, out, room(len(escapes)))
    # Real ones come from the decoder, so the last row's is never longer than that row.
    if not escapes or escapes[-1] <= 1:
        assert table[_IS_DECODED] >> 32
        assert out == samples


def decode_x3(
    kernels,
    channels: Number,
    sample_bits: Number,
    block: Number,
    order1: Number,
    order2: Number,
    order3: Number,
    threshold1: Number,
    threshold2: Number,
    threshold3: Number,
    data: Bytes,
    table: Int64s,
    _samples_size: Size,
    escapes_size: Size,
):
    orders, thresholds = (order1, order2, order3), (threshold1, threshold2, threshold3)
    x3 = (channels, sample_bits, block, orders, thresholds)
    length = sum(table[_LENGTH::_FRAME_WORDS])
    samples, escapes = room(length * channels, "i"), room(length if escapes_size else 0)
    attempt(kernels.decode_x3, x3, data, table, samples, escapes)


def crc16(kernels, data: Bytes, ranges: Int64s):
    attempt(kernels.crc16, data, ranges, room(len(ranges) // 2, "H"))


def _divide_up(value, divisor):
    return -(-value // max(divisor, 1))


def _blocks(samples, means, block):
    return _divide_up(len(samples) // max(len(means), 1), block)


def _predictor(samples, means, order, group, block, sample_bits, shifts, taps):
    filters = _blocks(samples, means, block) * len(means)
    shifts, taps = resized(shifts, filters), resized(taps, filters * order * group)
    return means, (order, group, block), sample_bits, shifts, taps


def _table(length):
    return array("q", [0, 0, length, 0, 0])
