"""Kongsberg .kmall and .kmwcd files."""

import struct
from dataclasses import replace

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Line, Ping
from hydrovault.times import SECOND_NS

# The versions of #MRZ and #MWC in each revision.
_VERSIONS = {"F": (0, 0), "G": (1, 1), "H": (2, 1), "I": (3, 2), "J": (3, 2)}
_MODEL, _SYSTEM_ID = 2040, 40
_FAN_DELAY_NS = 3_000_000
_METRES_PER_DEGREE = 111_320


def datagram(kind: str, time_ns: int, body: bytes, version: int = 0) -> bytes:
    size = 24 + len(body)
    head = struct.pack(
        "<I4sBBHII", size, kind.encode(), version, _SYSTEM_ID, _MODEL, *divmod(time_ns, SECOND_NS)
    )
    return head + body + struct.pack("<I", size)


def kmall(line: Line, revision: str = "I", fans: int = 1) -> list[bytes]:
    """Soundings and attitude. The `fans` of a ping differ a little in time."""
    datagrams, version = _configuration(line, revision), _VERSIONS[revision][0]
    for ping in line:
        datagrams += [_soundings(_fan(ping, fan), version, fan, fans) for fan in range(fans)]
        datagrams.append(_attitude(ping))
    return datagrams


def kmwcd(line: Line, revision: str = "I", phase_bits: int = 0, fans: int = 1) -> list[bytes]:
    """Water column, with phases of 0, 8 or 16 bits."""
    version = _VERSIONS[revision][1]
    return _configuration(line, revision) + [
        _water_column(_fan(ping, fan), version, phase_bits, fan, fans)
        for ping in line
        for fan in range(fans)
    ]


def runtime_parameters(time_ns: int, text: str) -> bytes:
    return _text("#IOP", time_ns, text)


def _text(kind: str, time_ns: int, text: str) -> bytes:
    return datagram(kind, time_ns, struct.pack("<3H", 6 + len(text), 0, 0) + text.encode())


def _configuration(line: Line, revision: str) -> list[bytes]:
    installation = f"OSCV:Empty,EMXV:EM{_MODEL},\nPU_0,\nSN={line.serial},\nKMALL:Rev {revision},\n"
    # The sound speed profile was taken the day before.
    cast_ns = line.start_ns - 20 * 3600 * SECOND_NS
    profile = struct.pack(
        "<HH4sIdd", 28, 2, b"S00 ", cast_ns // SECOND_NS, sea.LATITUDE_DEG, sea.LONGITUDE_DEG
    )
    for depth_m in (0, 12_000):
        profile += struct.pack("<ffIff", depth_m, sea.SOUND_SPEED_M_S, 0, 8, 35)
    return [
        _text("#IIP", line.start_ns, installation),
        runtime_parameters(line.start_ns, "Max angle Port: 65.0\nMax angle Starboard: 65.0\n"),
        datagram("#SVP", cast_ns, profile, version=1),
    ]


def _fan(ping: Ping, fan: int) -> Ping:
    """A later fan of a ping has noise of its own."""
    line = replace(ping.line, seed=ping.line.seed + 1000 * fan)
    return Ping(line, ping.number, ping.time_ns + fan * _FAN_DELAY_NS)


def _ping_datagram(kind: str, ping: Ping, version: int, fan: int, fans: int, body: bytes) -> bytes:
    common = struct.pack("<4H8B", 1, 1, 12, ping.number % 65536, fans, fan, fans, fan, 0, 0, 1, 0)
    return datagram(kind, ping.time_ns, common + body, version)


def _soundings(ping: Ping, version: int, fan: int, fans: int) -> bytes:
    beams = ping.line.beams
    block_bytes, sector_bytes = (152, 48) if version else (144, 36)
    block = bytearray(block_bytes)
    struct.pack_into("<H2xf", block, 0, block_bytes, SECOND_NS / ping.line.interval_ns)
    struct.pack_into("<HH3f", block, 92, 1, sector_bytes, sea.HEADING_DEG, sea.SOUND_SPEED_M_S, 2)
    struct.pack_into("<dd", block, 124, sea.LATITUDE_DEG + ping.number * 6e-6, sea.LONGITUDE_DEG)
    sector = struct.pack("<4x7f", 0, 0, 210, 0, 3e5, 2e4, 1e-4).ljust(sector_bytes, b"\0")
    receiver = struct.pack(
        "<4H4f4H", 32, beams, beams, 120, *[ping.line.sample_rate_hz] * 2, -18, -25, 0, 0, 0, 4
    )
    blocks = bytes(block) + sector + receiver
    body = blocks + _sounding_records(ping) + ping.seabed_image().tobytes()
    return _ping_datagram("#MRZ", ping, version, fan, fans, body)


def _sounding_records(ping: Ping) -> bytes:
    swath, index = ping.swath(), np.arange(ping.line.beams)
    x_m, y_m, z_m = swath.xyz_m
    offset_m = (x_m + 1j * y_m) * np.exp(1j * np.radians(sea.HEADING_DEG))
    floats_by_offset = {
        12: 100,
        16: swath.quality,
        20: swath.quality * z_m / 100,
        24: swath.range_m / 120,
        40: swath.angle_deg + 0.4,
        44: 80,
        48: swath.reflectivity_db,
        52: swath.reflectivity_db + 15 * np.log10(swath.range_m / z_m),
        68: 40 * np.log10(swath.range_m),
        72: swath.angle_deg,
        80: swath.two_way_time_s,
        88: offset_m.real / _METRES_PER_DEGREE,
        92: offset_m.imag / _METRES_PER_DEGREE / np.cos(np.radians(sea.LATITUDE_DEG)),
        96: z_m,
        100: y_m,
        104: x_m,
    }
    integers_by_offset = {
        0: index,
        36: index,
        38: ping.bottom_samples(),
        116: 2,
        118: sea.SEABED_SAMPLES,
    }
    records = np.zeros((len(index), 120), np.uint8)
    for code, values_by_offset in ("<f4", floats_by_offset), ("<u2", integers_by_offset):
        fields = records.view(code)
        for offset, values in values_by_offset.items():
            fields[:, offset // fields.itemsize] = values
    return records.tobytes()


def _water_column(ping: Ping, version: int, phase_bits: int, fan: int, fans: int) -> bytes:
    line, head_bytes = ping.line, 16 if version else 12
    body = [
        struct.pack("<3H2xf", 12, 1, 16, 0),
        struct.pack("<3fH2x", 0, 3e5, 1, 0),
        struct.pack("<HH3Bb", 16, line.beams, head_bytes, phase_bits // 8, 30, 0),
        struct.pack("<2f", line.sample_rate_hz, sea.SOUND_SPEED_M_S),
    ]
    beams = zip(ping.swath().angle_deg, ping.bottom_samples(), ping.water_column(), strict=True)
    for angle_deg, bottom, (amplitudes, phases_deg) in beams:
        head = struct.pack("<f4Hf", angle_deg, 0, bottom, 0, len(amplitudes), bottom + 0.25)
        body += head[:head_bytes], amplitudes.tobytes()
        if phase_bits:
            steps = np.rint(phases_deg * (128 / 180 if phase_bits == 8 else 100)).astype(np.int16)
            body.append(steps.astype(f"<i{phase_bits // 8}").tobytes())
    return _ping_datagram("#MWC", ping, version, fan, fans, b"".join(body))


def _attitude(ping: Ping, readings: int = 25) -> bytes:
    body = struct.pack("<HBB4H", 12, 0, 0, 1, readings, 132, 0)
    for time_ns, roll_deg, pitch_deg, heave_m in ping.attitude(readings):
        body += struct.pack("<4sHH3I", b"#KMB", 120, 1, *divmod(time_ns, SECOND_NS), 0)
        body += struct.pack("<ddf", sea.LATITUDE_DEG, sea.LONGITUDE_DEG, 41)
        body += struct.pack("<4f76x", roll_deg, pitch_deg, sea.HEADING_DEG, heave_m)
    return datagram("#SKM", ping.time_ns, body, version=1)
