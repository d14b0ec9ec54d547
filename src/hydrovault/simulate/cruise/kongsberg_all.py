"""Kongsberg .all and .wcd files."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Line, Ping
from hydrovault.times import SECOND_NS

_PART_BYTES = 60_000
_SOUND_SPEED = round(10 * sea.SOUND_SPEED_M_S)


def all_file(line: Line, big_endian: bool = False) -> list[bytes]:
    """Ranges, soundings, seabed image and attitude."""
    writer = Writer(line.serial, big_endian)
    builders = (
        writer.ranges,
        writer.soundings,
        writer.seabed,
        writer.attitude,
        writer.network_attitude,
    )
    return writer.configuration(line.start_ns) + [
        build(ping) for ping in line for build in builders
    ]


def wcd(line: Line, big_endian: bool = False) -> list[bytes]:
    """Water column. A ping of over 60 kB takes several datagrams."""
    writer = Writer(line.serial, big_endian)
    return writer.configuration(line.start_ns) + [
        part for ping in line for part in writer.fan(ping)
    ]


@dataclass(frozen=True)
class Writer:
    """Writes the datagrams of one simulated Kongsberg sonar."""

    serial: int
    big_endian: bool = False
    model: int = 710

    def datagram(self, kind: str, time_ns: int, counter: int, body: bytes) -> bytes:
        date = int(f"{datetime.fromtimestamp(time_ns // SECOND_NS, UTC):%Y%m%d}")
        milliseconds = time_ns // 1_000_000 % 86_400_000
        summed = self._pack(
            "BHIIHH", ord(kind), self.model, date, milliseconds, counter % 65536, self.serial
        )
        summed += body + bytes(1 - len(body) % 2)
        checksum = int(np.frombuffer(summed, np.uint8).sum()) % 65536
        return self._pack("IB", len(summed) + 4, 2) + summed + self._pack("BH", 3, checksum)

    def configuration(self, time_ns: int) -> list[bytes]:
        profile = self._pack("IIHH4I", 0, 0, 2, 1, 0, _SOUND_SPEED, 1_200_000, _SOUND_SPEED)
        return [
            self.datagram("I", time_ns, 0, b"\0\0WLZ=0.00,SMH=%d,S1Z=2.00," % self.serial),
            self.datagram("R", time_ns, 0, bytes(32)),
            self.datagram("U", time_ns, 0, profile),
        ]

    def soundings(self, ping: Ping) -> bytes:
        line, swath = ping.line, ping.swath()
        heading = round(100 * sea.HEADING_DEG)
        body = self._pack(
            "HHfHHf4x", heading, _SOUND_SPEED, 2, line.beams, line.beams, line.sample_rate_hz
        )
        for x_m, y_m, z_m, quality, level_db in zip(
            *swath.xyz_m, swath.quality, swath.reflectivity_db, strict=True
        ):
            body += self._pack(
                "3fHB3xh", z_m, y_m, x_m, 12, round(20 * quality), round(10 * level_db)
            )
        return self.of_ping("X", ping, body)

    def ranges(self, ping: Ping) -> bytes:
        line, swath = ping.line, ping.swath()
        body = self._pack("4HfI", _SOUND_SPEED, 1, line.beams, line.beams, line.sample_rate_hz, 1)
        body += self._pack("hH3fHBBf", 0, 0, 2e-4, 0, 9e4, 3000, 0, 0, 5e3)
        for angle_deg, time_s, level_db in zip(
            swath.angle_deg, swath.two_way_time_s, swath.reflectivity_db, strict=True
        ):
            body += self._pack(
                "h2xH2xfh2x", round(100 * angle_deg), 12, time_s, round(10 * level_db)
            )
        return self.of_ping("N", ping, body)

    def seabed(self, ping: Ping) -> bytes:
        line = ping.line
        body = self._pack(
            "fHhhHHH", line.sample_rate_hz, line.samples, -180, -250, 10, 60, line.beams
        )
        body += self._pack("bBHH", 1, 0, sea.SEABED_SAMPLES, 2) * line.beams
        levels = ping.seabed_image()
        return self.of_ping("Y", ping, body + self._pack(f"{len(levels)}h", *levels))

    def fan(self, ping: Ping) -> list[bytes]:
        parts: list[list[bytes]] = [[]]
        beams = zip(ping.swath().angle_deg, ping.bottom_samples(), ping.water_column(), strict=True)
        for number, (angle_deg, bottom, (amplitudes, _)) in enumerate(beams):
            if sum(map(len, parts[-1])) > _PART_BYTES:
                parts.append([])
            head = self._pack(
                "h3HBB", round(100 * angle_deg), 0, len(amplitudes), bottom, 0, number % 256
            )
            parts[-1].append(head + amplitudes.tobytes())
        common = self._pack(
            "HIhBb4x", _SOUND_SPEED, round(100 * ping.line.sample_rate_hz), 0, 30, 0
        )
        sector = self._pack("hHBx", 0, 9000, 0)
        datagrams = []
        for number, part in enumerate(parts, start=1):
            counts = self._pack("5H", len(parts), number, 1, ping.line.beams, len(part))
            datagrams.append(self.of_ping("k", ping, b"".join([counts, common, sector, *part])))
        return datagrams

    def attitude(self, ping: Ping, readings: int = 25) -> bytes:
        entries = (
            self._pack("HH3hH", ms, 0x9090, *motion) for ms, *motion in _motion(ping, readings)
        )
        return self.of_ping("A", ping, self._pack("H", readings) + b"".join(entries))

    def network_attitude(self, ping: Ping, readings: int = 25) -> bytes:
        body = self._pack("Hbx", readings, 32)
        for ms, *motion in _motion(ping, readings):
            message = struct.pack(">2sI3hH", b"\xaaS", ms, *motion)
            body += self._pack("H3hHB", ms, *motion, len(message)) + message
        return self.of_ping("n", ping, body)

    def of_ping(self, kind: str, ping: Ping, body: bytes) -> bytes:
        return self.datagram(kind, ping.time_ns, ping.number, body)

    def _pack(self, codes: str, *values: Any) -> bytes:
        return struct.pack((">" if self.big_endian else "<") + codes, *values)


def _motion(ping: Ping, readings: int) -> list[list[int]]:
    """Milliseconds since the ping, then roll, pitch, heave and heading in hundredths."""
    return [
        [
            (time_ns - ping.time_ns) // 1_000_000 % 65536,
            *(round(100 * x) for x in (*motion, sea.HEADING_DEG)),
        ]
        for time_ns, *motion in ping.attitude(readings)
    ]
