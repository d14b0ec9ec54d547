"""Whatever is encoded comes back, and every instruction set decodes a payload alike."""

from fuzz.calls import (
    Bytes,
    Floats,
    Int32s,
    Number,
    Size,
    agreed,
    attempt,
    exact,
    pick_path,
    resized,
    room,
)


def encode_integers(
    kernels,
    samples: Bytes,
    channels: Number,
    width: Number,
    unsigned: Number,
    effort: Number,
    prefix: Bytes,
):
    layout = (channels, width, unsigned)
    samples = samples[: len(samples) - len(samples) % max(channels * width, 1)]
    pick_path(kernels, samples)
    result = attempt(kernels.encode_integers, samples, *layout, effort, prefix)
    if result is not None:
        assert result.startswith(bytes(prefix))
        payload = exact(result[len(prefix) :])
        assert decode_integers(kernels, payload, len(samples), *layout) == samples


def decode_integers(
    kernels, payload: Bytes, size: Size, channels: Number, width: Number, unsigned: Number
):
    def decode():
        out = room(size)
        return attempt(kernels.decode_integers, payload, out, channels, width, unsigned) and out

    return agreed(kernels, decode)


def split_floats(kernels, floats: Floats, mantissa: Number, exponent: Number, bits: Number):
    model, integers = (mantissa, exponent, bits), room(len(floats), "i")
    plain, whole = attempt(kernels.split_floats, floats, model, integers)
    joined = room(len(floats), floats.typecode)
    assert kernels.join_floats(integers, model, exact(plain), exact(whole), joined)
    assert joined.tobytes() == floats.tobytes()


def join_floats(
    kernels,
    integers: Int32s,
    mantissa: Number,
    exponent: Number,
    bits: Number,
    plain: Bytes,
    whole: Bytes,
    out: Floats,
):
    model = (mantissa, exponent, bits)
    attempt(kernels.join_floats, integers, model, plain, whole, resized(out, len(integers)))


def widen_int24(kernels, packed: Bytes, big_endian: Number):
    wide, narrow = room(len(packed) // 3, "i"), room(len(packed))
    attempt(kernels.widen_int24, packed, big_endian, wide)
    kernels.narrow_int24(wide, big_endian, narrow)
    assert narrow == packed


def narrow_int24(kernels, wide: Int32s, big_endian: Number):
    kernels.narrow_int24(wide, big_endian, room(3 * len(wide)))
