"""GSF files of one multibeam."""

import struct
from dataclasses import dataclass

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Line, Ping
from hydrovault.times import SECOND_NS

PINGS_PER_SCALE = 3
"""So many pings share the scale factors that the first of them states."""
SNIPPET_OFFSET = 32767

_EM302 = 134
_SUBRECORD_BYTES = 48


def gsf(
    line: Line, version: str = "03.09", checksums: bool = False, lone_attitude: bool = False
) -> list[bytes]:
    """Pings with snippets, and attitude in batches or with a record for each reading."""
    writer = Writer(version, checksums)
    records = writer.opening(line.start_ns)
    for ping in line:
        is_first = ping.number == line.first_ping
        records.append(writer.ping(ping, is_first or ping.number % PINGS_PER_SCALE == 0))
        readings = list(ping.attitude(25))
        batches = [[each] for each in readings] if lone_attitude else [readings]
        records += map(writer.attitude, batches)
    return records


@dataclass(frozen=True)
class Writer:
    """Writes the records of one version of GSF."""

    version: str = "03.09"
    checksums: bool = False

    def record(self, kind: int, body: bytes) -> bytes:
        body += bytes(-len(body) % 4)
        if self.checksums:
            return struct.pack(">3I", len(body), 1 << 31 | kind, sum(body)) + body
        return struct.pack(">II", len(body), kind) + body

    def timed(self, kind: int, time_ns: int, body: bytes) -> bytes:
        return self.record(kind, struct.pack(">II", *divmod(time_ns, SECOND_NS)) + body)

    def opening(self, time_ns: int) -> list[bytes]:
        """The header, the processing parameters, which are often undated, and a profile."""
        parameter, speed = b"ROLL_COMPENSATED=YES\0", round(100 * sea.SOUND_SPEED_M_S)
        return [
            self.record(1, f"GSF-v{self.version}".encode()),
            self.timed(4, 0, struct.pack(">HH", 1, len(parameter)) + parameter),
            self.timed(3, time_ns, struct.pack(">16x5I", 2, 0, speed, 1_200_000, speed)),
        ]

    def ping(self, ping: Ping, states_scales: bool = True) -> bytes:
        swath, (_, roll_deg, pitch_deg, heave_m) = ping.swath(), next(ping.attitude(1))
        place = round(1e7 * sea.LONGITUDE_DEG), round(1e7 * sea.LATITUDE_DEG)
        motion = (round(100 * each) for each in (sea.HEADING_DEG, pitch_deg, roll_deg, heave_m))
        body = struct.pack(">iiHH10xH3h4x", *place, ping.line.beams, ping.line.beams // 2, *motion)
        body += bytes(14 if self.version >= "03" else 0)

        x_m, y_m, z_m = swath.xyz_m
        step = ping.number // PINGS_PER_SCALE % 4
        arrays = {  # The values, their type, their multiplier and their offset.
            1: (z_m, ">u4" if step % 2 else ">u2", 500 + 100 * step, -10 - step),
            2: (y_m, ">i2", 100 + 10 * step, 0),
            3: (x_m, ">i2", 100, 0),
            4: (swath.two_way_time_s, ">u4", 1_000_000, 0),
            5: (swath.angle_deg, ">i2", 100, 0),
            6: (swath.reflectivity_db, "i1", 2, 0),
            16: (np.arange(ping.line.beams) == 0, "u1", 1, 0),
        }
        if states_scales:
            factors = (
                struct.pack(">BBxxIi", array, np.dtype(code).itemsize << 4, multiplier, offset)
                for array, (_, code, multiplier, offset) in arrays.items()
            )
            body += _subrecord(100, struct.pack(">I", len(arrays)) + b"".join(factors))
        for array, (values, code, multiplier, offset) in arrays.items():
            body += _subrecord(
                array, np.rint((values + offset) * multiplier).astype(code).tobytes()
            )
        own = struct.pack(">3H", 302, ping.number % 65536, ping.line.serial)
        # No transmit sectors, and then the runtime parameters and the status.
        body += _subrecord(_EM302, own.ljust(_SUBRECORD_BYTES + 16 + 86, b"\0"))
        return self.timed(2, ping.time_ns, body + _snippets(ping))

    def attitude(self, readings: list[tuple[int, float, float, float]]) -> bytes:
        first_ns, body = readings[0][0], struct.pack(">H", len(readings))
        for time_ns, roll_deg, pitch_deg, heave_m in readings:
            motion = (round(100 * each) for each in (pitch_deg, roll_deg, heave_m, sea.HEADING_DEG))
            body += struct.pack(">H3hH", (time_ns - first_ns) // 1_000_000 % 65536, *motion)
        return self.timed(12, first_ns, body)


def _subrecord(kind: int, contents: bytes, excess_bytes: int = 0) -> bytes:
    return struct.pack(">I", kind << 24 | len(contents) + excess_bytes) + contents


def _snippets(ping: Ping) -> bytes:
    """With a stated size that is four bytes too large, as the format's own library writes it."""
    levels = (ping.seabed_image().astype(int) + SNIPPET_OFFSET).astype(">u2")
    head = struct.pack(">HH8x", sea.SEABED_SAMPLES, 2)
    beams = (head + each.tobytes() for each in levels.reshape(-1, sea.SEABED_SAMPLES))
    sonar = struct.pack(">26xhh20x", SNIPPET_OFFSET, 10)
    return _subrecord(21, struct.pack(">B20x", 16) + sonar + b"".join(beams), excess_bytes=4)
