"""The .all files of the older EM sonars, and what MB-System makes of both generations."""

import struct
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.kongsberg_all import Writer
from hydrovault.simulate.cruise.sea import Line, Ping

TRANSDUCER_DEPTH_M = 2
_HEADING, _SOUND_SPEED = round(100 * sea.HEADING_DEG), round(10 * sea.SOUND_SPEED_M_S)
_PLACE = round(2e7 * sea.LATITUDE_DEG), round(1e7 * sea.LONGITUDE_DEG)
_PIXELS = 64


def older_all(line: Line, ranges: Literal["F", "f"] = "f", big_endian: bool = False) -> list[bytes]:
    """Depths, ranges, seabed image and attitude, as an EM 300 writes them."""
    writer = Writer(line.serial, big_endian, model=300)
    datagrams = writer.configuration(line.start_ns)
    for ping in line:
        bodies = _Bodies(ping, ">" if big_endian else "<")
        datagrams += [
            writer.of_ping("D", ping, bodies.depths(processed=False)),
            writer.of_ping(
                ranges, ping, bodies.ranges() if ranges == "f" else bodies.oldest_ranges()
            ),
            writer.of_ping("S", ping, bodies.old_seabed(processed=False)),
            writer.attitude(ping),
        ]
    return datagrams


def processed(line: Line, format_number: Literal[57, 59], early: bool = False) -> list[bytes]:
    """An .mb57 or .mb59 file. An editor has rejected each ping's first sounding."""
    is_old = format_number == 57
    writer = Writer(line.serial, big_endian=is_old, model=300 if is_old else 710)
    datagrams = writer.configuration(line.start_ns)
    for ping in line:
        bodies = _Bodies(ping, ">" if is_old else "<")
        if is_old:
            own = {"\xe1": bodies.depths(processed=True), "\xe2": bodies.old_seabed(processed=True)}
        else:
            own = {"\xe3" if early else "\xe5": bodies.soundings(early), "\xe4": bodies.seabed()}
        datagrams += [writer.of_ping(kind, ping, body) for kind, body in own.items()]
    return datagrams


@dataclass(frozen=True)
class _Bodies:
    ping: Ping
    order: str

    def depths(self, processed: bool) -> bytes:
        line, swath = self.ping.line, self.ping.swath()
        body = self._pack("iiH", *_PLACE, 200) if processed else b""
        body += self._pack("3H", _HEADING, _SOUND_SPEED, 100 * TRANSDUCER_DEPTH_M)
        body += self._pack("4BH", line.beams, line.beams, 1, 2, round(line.sample_rate_hz))
        x_m, y_m, z_m = swath.xyz_m
        depression = 100 * (90 - np.abs(swath.angle_deg))
        rows = _whole(
            100 * z_m,
            50 * y_m,
            50 * x_m,
            depression,
            self._quarters() / 2,
            2 * swath.reflectivity_db,
        )
        for number, (*place, level) in enumerate(rows):
            body += self._pack("H3h2xHBB", *place, 128, 9)
            if processed:
                body += self._pack("hBB", level, number + 1, 5 * (number == 0))
            else:
                body += self._pack("bB", level, number + 1)
        return body + b"\0"

    def oldest_ranges(self) -> bytes:
        beams = self.ping.line.beams
        rows = (self._pack("h2xHbB", *row) for row in self._rays())
        return self._pack("BBH", beams, beams, _SOUND_SPEED) + b"".join(rows)

    def ranges(self) -> bytes:
        beams, rate = self.ping.line.beams, round(100 * self.ping.line.sample_rate_hz)
        body = self._pack("HHI4xHH4x", 1, beams, rate, _SOUND_SPEED, beams)
        body += self._pack("4x3I4x", 2000, 0, 30_000)
        return body + b"".join(self._pack("hHxb2xh2x", *row) for row in self._rays())

    def old_seabed(self, processed: bool) -> bytes:
        beams = self.ping.line.beams
        body = self._pack("15xB", beams) + (self._pack("HH", 100, _PIXELS) if processed else b"")
        body += b"".join(self._pack("BbHH", n, 1, sea.SEABED_SAMPLES, 2) for n in range(beams))
        body += np.rint(self.ping.seabed_image() / 5).clip(-128, 127).astype(np.int8).tobytes()
        return body + (self._pixels() if processed else b"")

    def soundings(self, early: bool) -> bytes:
        line, swath = self.ping.line, self.ping.swath()
        _, roll_deg, pitch_deg, heave_m = next(self.ping.attitude(1))
        motion = (round(100 * each) for each in (heave_m, roll_deg, pitch_deg))
        body = self._pack("iiH3h2H", *_PLACE, _HEADING, *motion, 200, _SOUND_SPEED)
        body += self._pack(
            "fHHf4x", TRANSDUCER_DEPTH_M, line.beams, line.beams, line.sample_rate_hz
        )
        for number, (x_m, y_m, z_m) in enumerate(zip(*swath.xyz_m, strict=True)):
            body += self._pack("3f6xh", z_m, y_m, x_m, round(10 * swath.reflectivity_db[number]))
            body += self._pack("3f", 90 - swath.angle_deg[number], 90, swath.two_way_time_s[number])
            body += b"" if early else self._pack("f", heave_m)
            body += self._pack("Bx", 5 * (number == 0))
        return body

    def seabed(self) -> bytes:
        line, levels = self.ping.line, self.ping.seabed_image()
        body = self._pack("f10xHfI", line.sample_rate_hz, line.beams, 1, _PIXELS)
        body += self._pack("bBHH", 1, 0, sea.SEABED_SAMPLES, 2) * line.beams
        return body + self._pack(f"{len(levels)}h", *levels) + self._pixels()

    def _pixels(self) -> bytes:
        levels = np.resize(self.ping.seabed_image(), _PIXELS)
        return self._pack(f"{2 * _PIXELS}h", *levels, *range(_PIXELS))

    def _quarters(self) -> sea.Array:
        return np.asarray(4 * self.ping.swath().two_way_time_s * self.ping.line.sample_rate_hz)

    def _rays(self) -> list[list[int]]:
        swath = self.ping.swath()
        numbers = np.arange(len(swath.angle_deg))
        return _whole(100 * swath.angle_deg, self._quarters(), 2 * swath.reflectivity_db, numbers)

    def _pack(self, codes: str, *values: Any) -> bytes:
        return struct.pack(self.order + codes, *values)


def _whole(*columns: sea.Array) -> list[list[int]]:
    """The rows of these columns, rounded."""
    return list(np.rint(np.column_stack(columns)).astype(int).tolist())
