"""Reson .s7k files."""

import struct
from datetime import UTC, datetime

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Array, Line, Ping
from hydrovault.times import SECOND_NS

FULL = -1
"""In place of the flags of reduced water column: the full one."""
NO_PHASE, DECIBELS, WIDE, SEGMENTS = 1 << 1, 1 << 2, 1 << 12, 1 << 14

_DEVICE = 7125
_HEADER_BYTES = 64 + 322


def s7k(line: Line, water_column: int | None = None, detection_bytes: int = 34) -> list[bytes]:
    """Detections, snippets, sensors, and water column with these flags. A catalogue ends it."""
    records = []
    for ping in line:
        bodies = {7000: _settings(ping), 7004: _geometry(ping)}
        bodies |= {7027: _detections(ping, detection_bytes), 7028: _snippets(ping)}
        if water_column == FULL:
            bodies[7018] = _beamformed(ping)
        elif water_column is not None:
            bodies[7042] = _reduced(ping, water_column)
        records += [record(kind, ping.time_ns, body) for kind, body in bodies.items()]
        records += _sensors(ping)
    sizes = [_HEADER_BYTES + 12 + 4, *map(len, records)]
    places = zip(sizes, np.cumsum([0, *sizes]), strict=False)
    entries = b"".join(struct.pack("<IQ36x", *each) for each in places)
    catalogue = record(7300, line.end_ns, struct.pack("<IHI4x", 14, 1, len(sizes)) + entries)
    names = struct.pack("<16xH18xII64s208xIH", 1, 6, 1, b"line.s7k", _DEVICE, 0)
    header = record(7200, line.start_ns, names, struct.pack("<IQ", len(catalogue), sum(sizes)))
    return [header, *records, catalogue]


def record(kind: int, time_ns: int, body: bytes, optional: bytes = b"", head: int = 0) -> bytes:
    moment = datetime.fromtimestamp(time_ns // SECOND_NS, UTC)
    seconds, size = time_ns % (60 * SECOND_NS) / SECOND_NS, 64 + len(body) + len(optional) + 4
    data = struct.pack("<HHII", 5, 60, 0xFFFF, size)
    data += struct.pack("<II", 64 + len(body), 7300) if optional else bytes(8)
    data += struct.pack(
        "<HHfBB", moment.year, moment.timetuple().tm_yday, seconds, moment.hour, moment.minute
    )
    data += struct.pack("<HII2xH4xH14x", 1, kind, _DEVICE, head, 1) + body + optional
    return data + struct.pack("<I", np.frombuffer(data, np.uint8).sum(dtype=np.uint32))


def snippet_amplitudes(ping: Ping) -> Array:
    return np.asarray(np.rint(2e4 * 10 ** (ping.seabed_image() / 200)), "<u2")


def water_column_amplitudes(half_decibels: Array) -> Array:
    return np.asarray(
        np.rint(10 ** ((half_decibels.astype(int) + 128) / 40)).clip(max=65535), "<u2"
    )


def _head(ping: Ping, codes: str, *values: float) -> bytes:
    return struct.pack("<QIH" + codes, ping.line.serial, ping.number, 0, *values)


def _settings(ping: Ping) -> bytes:
    return _head(ping, "2f124xf6x", 4e5, ping.line.sample_rate_hz, sea.SOUND_SPEED_M_S)


def _geometry(ping: Ping) -> bytes:
    angles = np.zeros((4, ping.line.beams), "<f4")
    angles[1], angles[2:] = -np.radians(ping.swath().angle_deg), np.radians(1)
    return struct.pack("<QI", ping.line.serial, ping.line.beams) + angles.tobytes()


def _detections(ping: Ping, size: int) -> bytes:
    """Each ping's first one has failed a filter."""
    line, swath = ping.line, ping.swath()
    body = _head(ping, "II5xf68x", line.beams, size, line.sample_rate_hz)
    for beam, sample in enumerate(swath.two_way_time_s * line.sample_rate_hz):
        angle_rad, amplitude = -np.radians(swath.angle_deg[beam]), 100 + swath.reflectivity_db[beam]
        rest = (
            0b101,
            3 if beam else 1,
            swath.quality[beam] / 100,
            amplitude,
            sample - 20,
            sample + 20,
        )
        body += struct.pack("<H2f2I4f", beam, sample, angle_rad, *rest).ljust(size, b"\0")[:size]
    return body


def _snippets(ping: Ping) -> bytes:
    body = _head(ping, "H30x", ping.line.beams)
    for beam, bottom in enumerate(ping.bottom_samples()):
        body += struct.pack("<H3I", beam, bottom - 1, bottom, bottom + sea.SEABED_SAMPLES - 2)
    return body + snippet_amplitudes(ping).tobytes()


def _beamformed(ping: Ping) -> bytes:
    beams, samples = ping.water_column(), ping.line.samples
    pairs = np.empty((samples, len(beams)), "<u2,<i2")
    for number, (levels, phases_deg) in enumerate(beams):
        pairs["f0"][:, number] = water_column_amplitudes(levels[:samples])
        pairs["f1"][:, number] = np.rint(np.radians(phases_deg[:samples]) * 10430)
    return _head(ping, "HI32x", len(beams), samples) + pairs.tobytes()


def _reduced(ping: Ping, flags: int) -> bytes:
    body = _head(ping, "H8xIIf8x", ping.line.beams, flags, 0, ping.line.sample_rate_hz)
    code = "u1" if flags & DECIBELS else "<u4" if flags & WIDE else "<u2"
    phase_code, steps = ("<i2", 2 * np.pi * 10430) if code == "<u2" else ("i1", 256)
    layout = [("amplitude", code), ("phase", phase_code)][: 1 if flags & NO_PHASE else 2]
    for number, (levels, phases_deg) in enumerate(ping.water_column()):
        samples = np.empty(len(levels), layout)
        samples["amplitude"] = (
            levels // 2 + 64 if flags & DECIBELS else water_column_amplitudes(levels)
        )
        if not flags & NO_PHASE:
            samples["phase"] = np.floor(phases_deg * steps / 360)
        body += struct.pack("<HxI" if flags & SEGMENTS else "<HI", number, len(samples))
        body += samples.tobytes()
    return body


def _sensors(ping: Ping) -> list[bytes]:
    place = np.radians([sea.LATITUDE_DEG, sea.LONGITUDE_DEG])
    records = [record(1003, ping.time_ns, struct.pack("<8x2d13x", *place))]
    for time_ns, roll_deg, pitch_deg, heave_m in ping.attitude(4):
        motion = struct.pack("<3f", np.radians(roll_deg), np.radians(pitch_deg), heave_m)
        records.append(record(1012, time_ns, motion))
        records.append(record(1013, time_ns, struct.pack("<f", np.radians(sea.HEADING_DEG))))
    return records
