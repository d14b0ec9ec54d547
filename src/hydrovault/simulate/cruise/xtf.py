"""XTF files of a sidescan, and of an R2Sonic multibeam."""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Array, Line, Ping
from hydrovault.times import SECOND_NS

_SAMPLE_FORMATS = {"u1": 8, "u2": 3, "u4": 2, "f4": 5}


def sidescan(line: Line, codes: Sequence[str] = ("u2", "u2")) -> list[bytes]:
    """A channel for each of these sample types. Only the pings hold the navigation."""
    packets = [header(codes)]
    for ping in line:
        body = b""
        for number, code in enumerate(codes):
            values = amplitudes(ping, number, code)
            seconds = len(values) / line.sample_rate_hz
            slant_m = seconds * sea.SOUND_SPEED_M_S / 2
            body += struct.pack("<H2xf8xf6xH14xI18x", number, slant_m, seconds, 600, len(values))
            body += values.tobytes()
        packets.append(ping_packet(0, ping, body, len(codes)))
    return packets


def amplitudes(ping: Ping, channel: int, code: str) -> Array:
    """A channel's samples, with noise in proportion to them, and the strongest clipped."""
    levels = np.abs(ping.echo(channel)[:, 0]) ** 0.5
    levels *= np.random.default_rng([ping.line.seed, ping.number, channel]).rayleigh(1, len(levels))
    return np.asarray(((2 * levels).clip(max=1) * (255 if code == "u1" else 32767)), f"<{code}")


def r2sonic(line: Line, even_angles: bool = False) -> list[bytes]:
    """Soundings, with the navigation in packets of its own."""
    packets = [header((), bathymetry=1)]
    for ping in line:
        packets.append(ping_packet(65, ping, _soundings(ping, even_angles), is_placed=False))
        for time_ns, roll_deg, pitch_deg, heave_m in ping.attitude(5):
            place = struct.pack(
                "<Hdd", time_ns % SECOND_NS // 100_000, sea.LATITUDE_DEG, sea.LONGITUDE_DEG
            )
            motion = struct.pack("<16x3f8xf", pitch_deg, roll_deg, heave_m, sea.HEADING_DEG)
            milliseconds = struct.pack("<H", time_ns % SECOND_NS // 1_000_000)
            packets.append(packet(107, _date(time_ns) + place))
            packets.append(packet(3, motion + _date(time_ns) + milliseconds))
    return packets


def header(codes: Sequence[str], bathymetry: int = 0, units: int = 3, note: bytes = b"") -> bytes:
    fields = 123, 1, b"SIM", b"1", b"Simulated", 0, note, b"line.xtf", units, len(codes), bathymetry
    data = struct.pack("<BB8s8s16sH64s64s3H", *fields).ljust(256, b"\0")
    for number, code in enumerate([*codes, *["u2"] * bathymetry]):
        kind = 1 + number % 2 if number < len(codes) else 3
        info = kind, number, 1, 1, int(code[1]), b"CHANNEL%d" % number, _SAMPLE_FORMATS[code]
        data += struct.pack("<BB3H4x16s46xB53x", *info)
    return data + bytes(-len(data) % 1024)


def packet(kind: int, body: bytes, channels: int = 0) -> bytes:
    body += bytes(-(14 + len(body)) % 64)
    return struct.pack("<HBxH4xI", 0xFACE, kind, channels, 14 + len(body)) + body


def ping_packet(
    kind: int, ping: Ping, body: bytes, channels: int = 1, is_placed: bool = True
) -> bytes:
    hundredths = ping.time_ns % SECOND_NS // 10_000_000
    head = _date(ping.time_ns) + struct.pack(
        "<B6xIf", hundredths, ping.number, sea.SOUND_SPEED_M_S / 2
    )
    if is_placed:
        _, roll_deg, pitch_deg, heave_m = next(ping.attitude(1))
        motion = pitch_deg, roll_deg, sea.HEADING_DEG, heave_m
        head += struct.pack("<124x2d28x4f", sea.LATITUDE_DEG, sea.LONGITUDE_DEG, *motion)
    return packet(kind, head.ljust(256 - 14, b"\0") + body, channels)


def _date(time_ns: int) -> bytes:
    return struct.pack("<H5B", *datetime.fromtimestamp(time_ns // SECOND_NS, UTC).timetuple()[:6])


def _soundings(ping: Ping, even_angles: bool) -> bytes:
    def block(name: bytes, head: bytes, values: Array | None = None) -> bytes:
        body = head + (b"" if values is None else np.rint(values).astype(">u2").tobytes())
        body += bytes(-len(body) % 4)
        return name + struct.pack(">H", 4 + len(body)) + body

    line, swath = ping.line, ping.swath()
    angles_rad, step_s, step_rad = -np.radians(swath.angle_deg), 4e-6, 2e-5
    settings = struct.pack(
        ">12s12s3I4x2f32xf26xH", b"2024", b"%d" % line.serial, *divmod(ping.time_ns, SECOND_NS),
        ping.number, sea.SOUND_SPEED_M_S, 4e5, line.sample_rate_hz, line.beams,
    )  # fmt: skip
    body = block(b"H0", settings)
    body += block(b"R0", struct.pack(">f", step_s), swath.two_way_time_s / step_s)
    if even_angles:
        body += block(b"A0", struct.pack(">2f24x", angles_rad[0], angles_rad[-1]))
    else:
        turns = np.diff(np.rint((angles_rad - angles_rad[0]) / step_rad), prepend=0)
        body += block(b"A2", struct.pack(">2f24x", angles_rad[0], step_rad), turns)
    body += block(b"I1", struct.pack(">f", 0.5), 2e4 * 10 ** (swath.reflectivity_db / 20))
    body += block(b"Q0", b"\x88" * -(-line.beams // 2))
    return struct.pack(">4sII", b"BTH0", 12 + len(body), 0) + body
