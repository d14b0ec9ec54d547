"""What every file format is described with: tracks, parts and the extents of frames."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from hydrovault.codecs.sonar.content import Content
from hydrovault.text import counted

NO_TIME = -(2**63)
MAX_CHANNELS = 4096

# Frames aim at a few MiB. Only a single large datagram comes near this.
MAX_FRAME_BYTES = 64 << 20


class FormatId(IntEnum):
    """The format of a source. These numbers are stored, so they never change."""

    PLAIN = 0
    WAV = 1
    KMALL = 2
    KONGSBERG_ALL = 3
    SIMRAD_RAW = 4
    HAC = 5
    AIFF = 6
    FLAC = 7
    X3A = 8
    SUD = 9
    GZIP = 10
    """Stored for a gzip file around any of the others. A `Member` has the format inside."""
    GSF = 11
    S7K = 12
    XTF = 13
    MINISEED = 14

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


class FrameKind(IntEnum):
    """What a frame's source bytes are. These numbers are stored, so they never change."""

    BYTES = 0
    SAMPLES = 1
    DATAGRAMS = 2
    GZIP = 3
    """Bytes of a gzip file, rebuilt from its content, which the frames of the other kinds hold.

    `first_sample` and `count` give its bytes of the content, and `marks` how many it needs before.
    """


class SampleType(Enum):
    """How one audio sample is stored."""

    UINT8 = "uint8"
    INT8 = "int8"
    INT16 = "int16"
    INT24 = "int24"
    INT32 = "int32"
    FLOAT32 = "float32"
    FLOAT64 = "float64"

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type in memory. 24-bit samples keep their values, in 32 bits."""
        return np.dtype("int32" if self is SampleType.INT24 else self.value)

    @cached_property
    def width_bytes(self) -> int:
        """The size of one sample in a file."""
        return 3 if self is SampleType.INT24 else self.dtype.itemsize

    @property
    def silence(self) -> int:
        return 128 if self is SampleType.UINT8 else 0


@dataclass(frozen=True)
class Signal:
    """What two recordings must share to be joined into one."""

    rate_hz: Fraction
    channels: int
    sample_type: SampleType

    @property
    def row_bytes(self) -> int:
        """The size in a file of one sample of every channel."""
        return self.channels * self.sample_type.width_bytes

    def __str__(self) -> str:
        channels = counted(self.channels, "channel")
        return f"{channels} of {self.sample_type.value} at {float(self.rate_hz):.10g} Hz"


@dataclass(frozen=True)
class Run:
    """Samples recorded without a pause, from `offset_ns` after the start of their track."""

    sample_count: int
    offset_ns: int = 0
    first_sample: int = 0

    @property
    def samples(self) -> range:
        return range(self.first_sample, self.first_sample + self.sample_count)


@dataclass(frozen=True)
class Column:
    """Where the samples lie in one mono file of an array."""

    data_start: int
    sample_count: int


@dataclass(frozen=True)
class AudioTrack:
    """Sound in a source. The runs are in the order of their sample numbers."""

    signal: Signal
    runs: tuple[Run, ...]
    big_endian: bool = False
    columns: tuple[Column, ...] = ()
    """For an array of mono files, where channel n is member n. Empty for a single source."""
    channel_id: str = ""
    """Set where the source itself names and times each track, as miniSEED does.

    It stands in for the file's name in the stream's id, so each has a stream of its own.
    """

    @property
    def sample_stop(self) -> int:
        """One past the number of the last sample."""
        return self.runs[-1].samples.stop if self.runs else 0


@dataclass(frozen=True)
class SonarTrack:
    """Datagrams in a source. They state their own times."""

    instrument: str
    """Stands in for the file's name in the stream's id."""
    big_endian: bool = False
    contents: frozenset[Content] = field(default=frozenset(), compare=False)
    """What its first pings hold, which tells the codecs that suit it. No archive keeps this."""


Track = AudioTrack | SonarTrack


@dataclass(frozen=True)
class StatedTime:
    """When a track starts, according to the source's contents or a log beside it."""

    time_ns: int
    origin: str
    """Where it was found, such as "harp chunk"."""
    is_utc: bool = True
    """If not, `time_ns` counts the reading of a clock in an unstated zone as if it were UTC."""


@dataclass(frozen=True)
class Part:
    """A range of a source's bytes that one task codes."""

    start: int
    stop: int
    channels: range | None = None
    """The channels of interleaved samples to code, where tasks share the range."""
    member: int = 0


@dataclass(frozen=True, slots=True)
class Extent:
    """What one frame holds."""

    kind: FrameKind
    source_offset: int
    source_bytes: int
    """Channel groups of interleaved samples share one range, and each rebuilds its columns."""
    member: int = 0
    track: int = 0
    marks: int = 0
    """Sixteen bits that the source's format defines, such as "holds a configuration"."""
    first_channel: int = 0
    channel_count: int = 0
    first_sample: int = 0
    count: int = 0
    """Samples of each channel, or datagrams."""
    first_ns: int = NO_TIME
    last_ns: int = NO_TIME

    @property
    def source_range(self) -> range:
        return range(self.source_offset, self.source_offset + self.source_bytes)

    @property
    def samples(self) -> range:
        return range(self.first_sample, self.first_sample + self.count)

    @property
    def channels(self) -> range:
        return range(self.first_channel, self.first_channel + self.channel_count)
