"""Whatever is found can be split, and whatever is split is rebuilt exactly, on every path."""

from fuzz.calls import MAX_OUTPUT_BYTES, Bytes, Number, Size, agreed, attempt, exact, room


def find_chain(
    kernels,
    data: Bytes,
    start: Number,
    before: Number,
    stream_depth: Number,
    max_samples: Number,
    wasted_bytes: Number,
):
    limits = (start, min(before, len(data)), stream_depth, max_samples, wasted_bytes)
    chain, _ = agreed(kernels, lambda: attempt(kernels.find_chain, data, *limits))
    if chain is None:
        return
    first, stop, _, length, *_, channels, depth = chain
    assert start <= first < stop <= len(data)
    size = length * channels * (1 if depth <= 8 else 2 if depth <= 16 else 4)
    if size <= MAX_OUTPUT_BYTES:
        split(kernels, data[first:stop], size, channels, depth)


def split(kernels, frames: Bytes, size: Size, channels: Number, depth: Number):
    def taken_apart():
        samples = room(size)
        return attempt(kernels.split, frames, samples, channels, depth), samples

    choices, samples = agreed(kernels, taken_apart)
    if choices is not None:
        rebuilt = kernels.join(exact(choices), samples, channels, depth, len(frames))
        assert rebuilt == frames.tobytes()


def join(kernels, choices: Bytes, samples: Bytes, channels: Number, depth: Number, size: Number):
    frames = agreed(kernels, lambda: attempt(kernels.join, choices, samples, channels, depth, size))
    # These frames are odd, but their CRCs are right, which mutation alone seldom achieves.
    find_chain(kernels, exact(frames), 0, size, depth, len(samples), 0)
