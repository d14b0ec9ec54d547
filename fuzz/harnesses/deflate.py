"""Whatever unpacks can be split, and whatever is split is rebuilt exactly."""

from array import array

from fuzz.calls import Bytes, Int64s, Number, attempt, exact, room

_OUT_OF_ROOM = 3
_ROOM_BYTES = 1 << 16


def inflate(kernels, data: Bytes, start_bit: Number):
    output = room(_ROOM_BYTES)
    limits = (0, _ROOM_BYTES + 1, 8 * len(data) + 1)
    ending, stop_bit, size = attempt(kernels.inflate, data, start_bit, output, *limits)
    assert start_bit <= stop_bit <= 8 * len(data)
    if ending != _OUT_OF_ROOM and data:
        blocks, setting = array("q", [start_bit, stop_bit]), (1 + size % 7, 8 + size % 9)
        corrections = kernels.split(data, len(data), blocks, output[:size], 0, *setting, 0, 0)
        if corrections is not None:
            assert kernels.join(exact(corrections), output[:size], 0, len(data)) == data.tobytes()


def split(
    kernels,
    data: Bytes,
    size: Number,
    blocks: Int64s,
    content: Bytes,
    history: Number,
    level: Number,
    hash_bits: Number,
    may_assume: Number,
    trial_bytes: Number,
):
    """The content may not be what the blocks unpack to, so nothing need come back."""
    setting = (level, hash_bits, may_assume, trial_bytes)
    corrections = attempt(kernels.split, data, size, blocks, content, history, *setting)
    if corrections is not None:
        attempt(kernels.join, exact(corrections), content, history, size)


def join(kernels, corrections: Bytes, content: Bytes, history: Number, size: Number):
    assert len(attempt(kernels.join, corrections, content, history, size)) == size
