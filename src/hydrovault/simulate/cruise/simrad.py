"""Simrad EK60 and EK80 .raw files."""

import struct
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Array, Line, Ping

Content: TypeAlias = Literal["power", "power-angle", "float16", "float32"]

_TICKS_FROM_1601_TO_1970 = 116_444_736_000_000_000
_CONTENT_BITS = {"power": 1, "power-angle": 3, "float16": 4 << 8 | 4, "float32": 4 << 8 | 8}


def datagram(kind: str, time_ns: int, body: bytes) -> bytes:
    size = struct.pack("<i", 12 + len(body))
    ticks = time_ns // 100 + _TICKS_FROM_1601_TO_1970
    return size + struct.pack("<4sQ", kind.encode(), ticks) + body + size


def ek60(
    line: Line, frequencies_khz: Sequence[int] = (38, 120), angles: bool = True
) -> list[bytes]:
    header = struct.pack(
        "<128s128s128s30s98xi", b"Survey", b"", b"ER60", b"2.4.3", len(frequencies_khz)
    )
    for khz in frequencies_khz:
        name = b"GPT %3d kHz 00907%07x 1-1 ES%d" % (khz, line.serial, khz)
        header += struct.pack("<128sif", name, 1, 1000 * khz).ljust(320, b"\0")
    datagrams = [datagram("CON0", line.start_ns, header)]
    for ping in line:
        datagrams.append(_position(ping))
        for index, khz in enumerate(frequencies_khz):
            settings = (
                2,
                1000 * khz,
                1000,
                1e-3,
                2400,
                1 / line.sample_rate_hz,
                sea.SOUND_SPEED_M_S,
            )
            head = struct.pack("<hh7f32x", index + 1, 3 if angles else 1, *settings)
            samples = _samples(ping.echo(index), "power-angle" if angles else "power")
            datagrams.append(datagram("RAW0", ping.time_ns, head + samples))
    return datagrams


def ek80(
    line: Line, frequencies_khz: Sequence[int] = (38, 120), content: Content = "float32"
) -> list[bytes]:
    names = [f"WBT {line.serial}-{index + 1} ES{khz}" for index, khz in enumerate(frequencies_khz)]
    transceivers = "".join(map(_transceiver, names, frequencies_khz))
    header = (
        '<Header ApplicationName="EK80" Version="2.0.1" FileFormatVersion="1.22" TimeBias="0" />'
    )
    configuration = (
        f"<Configuration>{header}<Transceivers>{transceivers}</Transceivers></Configuration>"
    )
    datagrams = [
        _xml(line.start_ns, configuration),
        *(_filter(line.start_ns, name, stage) for name in names for stage in (1, 2)),
        _xml(
            line.start_ns,
            '<Environment Depth="40" Salinity="35" Temperature="8" SoundSpeed="1500" />',
        ),
    ]
    for ping in line:
        datagrams.append(_position(ping))
        for index, name in enumerate(names):
            settings = (
                f'ChannelID="{name}" PulseForm="0" SampleInterval="{1 / line.sample_rate_hz:g}"'
            )
            head = struct.pack("<128sH2x", name.encode(), _CONTENT_BITS[content])
            datagrams.append(_xml(ping.time_ns, f"<Parameter><Channel {settings} /></Parameter>"))
            datagrams.append(
                datagram("RAW3", ping.time_ns, head + _samples(ping.echo(index), content))
            )
    return datagrams


def power_db(echo: Array) -> Array:
    return np.asarray(20 * np.log10(np.abs(echo.mean(axis=1))) - 60)


def _samples(echo: Array, content: Content) -> bytes:
    """The first sample's number, the count, and the samples."""
    counts = struct.pack("<ii", 0, len(echo))
    if content in ("float16", "float32"):
        return counts + np.stack([echo.real, echo.imag], axis=2).astype(content).tobytes()
    power: Array = np.rint(power_db(echo) * 256 / (10 * np.log10(2))).astype("<i2")
    phases = np.angle(echo[:, :2] * echo[:, 2:].conj())
    angles: Array = np.rint(phases * 128 / np.pi).astype(np.int16).astype(np.int8)
    return counts + power.tobytes() + (angles.tobytes() if content == "power-angle" else b"")


def _xml(time_ns: int, text: str) -> bytes:
    body = b'<?xml version="1.0" encoding="utf-8"?>\r\n' + text.encode()
    return datagram("XML0", time_ns, body + bytes(-len(body) % 4))


def _transceiver(name: str, khz: int) -> str:
    transducer = (
        f'<Transducer TransducerName="ES{khz}" SerialNumber="1" Frequency="{1000 * khz}" />'
    )
    channel = f'<Channels><Channel ChannelID="{name}">{transducer}</Channel></Channels>'
    return f'<Transceiver TransceiverNumber="1" TransceiverType="WBT">{channel}</Transceiver>'


def _filter(time_ns: int, name: str, stage: int) -> bytes:
    taps = np.hanning(16).astype("<c8")
    head = struct.pack("<h2x128shh", stage, name.encode(), len(taps), 4)
    return datagram("FIL1", time_ns, head + taps.tobytes())


def _position(ping: Ping) -> bytes:
    minutes = 24 + ping.number % 10_000 * 4e-4
    return datagram("NME0", ping.time_ns, b"$GPGLL,59%07.4f,N,01030.0000,E\r\n\0\0\0" % minutes)
