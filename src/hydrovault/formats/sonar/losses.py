"""The lossy levels of `beam`: what they drop, how far that moves a value, and the proof of it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hydrovault.codecs.choice import CodecChoice
from hydrovault.codecs.sonar.beams import error_bound
from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.runs import gather, scatter, signed_type
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import Framing


@dataclass(frozen=True)
class _Quantity:
    name: str
    option: str
    bits: int
    step: float
    unit: str


WATER_COLUMN = {
    Content.AMPLITUDES: _Quantity("amplitudes", "amplitude_loss", 8, 0.5, "dB"),
    Content.PHASES: _Quantity("8-bit phases", "phase_loss", 8, 180 / 128, "degrees"),
    Content.FINE_PHASES: _Quantity("16-bit phases", "phase_loss", 16, 0.01, "degrees"),
}


def lost_bits(codec: CodecChoice, contents: frozenset[Content]) -> dict[Content, int]:
    """The low bits that go from each kind of sample in a file. One bit always stays."""
    return {
        content: min(loss, quantity.bits - 1)
        for content, quantity in WATER_COLUMN.items()
        if content in contents and (loss := codec.options.get(quantity.option))
    }


def in_words(lost: Mapping[Content, int]) -> str | None:
    bounds = [
        f"{quantity.name} within {error_bound(lost[content]) * quantity.step:g} {quantity.unit}"
        for content, quantity in WATER_COLUMN.items()
        if content in lost
    ]
    return "; ".join(bounds) or None


def shares(
    framing: Framing, datagrams: Datagrams, section: Section, lost: Mapping[Content, int]
) -> Iterator[tuple[Section, int]]:
    """A section's filled runs, by the bits that they lose.

    A datagram whose checksum is wrong stays exact. A new checksum would hide that it was damaged,
    and no other would be right.
    """
    filled = section.only(section.counts > 0)
    if section.content and section.content in lost:
        is_sound = framing.checksums_hold(datagrams)[datagrams.holding(filled.starts)]
        yield filled.only(is_sound), lost[section.content]
        filled = filled.only(~is_sound)
    yield filled, 0


def is_within_bound(
    framing: Framing,
    original: Datagrams,
    sections: Iterable[Section],
    decoded: bytes | memoryview,
    lost: Mapping[Content, int],
) -> bool:
    """Whether only samples have moved, none too far, and the checksums have followed them."""
    if len(decoded) != len(original.data):
        return False
    expected = replace(original, data=original.data.copy())
    found = np.frombuffer(decoded, np.uint8)
    framing.toggle_trailers(expected)
    for section in sections:
        for runs, loss in shares(framing, original, section, lost):
            if not loss:
                continue
            dtype = signed_type(runs.model.unit_bytes, original.big_endian)
            before, after = (gather(d, runs.starts, runs.sizes) for d in (original.data, found))
            errors = np.subtract(after.view(dtype), before.view(dtype), dtype=np.int32)
            if np.abs(errors).max(initial=0) > error_bound(loss):
                return False
            scatter(after, runs.starts, runs.sizes, expected.data)
    framing.toggle_trailers(expected)
    return np.array_equal(expected.data, found)
