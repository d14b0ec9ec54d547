"""HAC files of an EK60."""

import struct
from collections.abc import Sequence

import numpy as np

from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.sea import Line
from hydrovault.simulate.cruise.simrad import power_db
from hydrovault.times import SECOND_NS


def hac_tuple(kind: int, body: bytes) -> bytes:
    return struct.pack("<IH", len(body) + 4, kind) + body + struct.pack("<II", 0, len(body) + 14)


def hac(
    line: Line, frequencies_khz: Sequence[int] = (38, 120), threshold_db: float = -300
) -> list[bytes]:
    """The file's opening word, then its tuples. Samples under the threshold are left out."""
    tuples = [
        struct.pack("<I", 172),
        hac_tuple(65535, struct.pack("<3H4s", 0xACAC, 150, 220, b"ER60")),
        hac_tuple(210, struct.pack("<HIH46x", len(frequencies_khz), 0, 15_000)),
    ]
    for channel, khz in enumerate(frequencies_khz, start=1):
        name = b"GPT %3d kHz 00907%07x 1-1 ES%d" % (khz, line.serial, khz)
        tuples.append(hac_tuple(2100, struct.pack("<HI48s200x", channel, 0, name)))
    for ping in line:
        place = round(sea.LATITUDE_DEG * 1e6) + 6 * ping.number, round(sea.LONGITUDE_DEG * 1e6)
        fix = struct.pack("<IH2xii", ping.time_ns // SECOND_NS, 0, *place)
        tuples.append(hac_tuple(20, _time(ping.time_ns) + fix))
        for index in range(len(frequencies_khz)):
            level_db = power_db(ping.echo(index))
            kept = np.flatnonzero(level_db >= threshold_db)
            samples = np.stack([kept, np.rint(100 * level_db[kept])], axis=1).astype("<i2")
            head = struct.pack("<HHIi", index + 1, 0, ping.number, round(1000 * line.depth_m))
            tuples.append(hac_tuple(10030, _time(ping.time_ns) + head + samples.tobytes()))
    return [*tuples, hac_tuple(65534, _time(line.end_ns) + struct.pack("<H2x", 1))]


def _time(time_ns: int) -> bytes:
    seconds, rest_ns = divmod(time_ns, SECOND_NS)
    return struct.pack("<HI", rest_ns // 100_000, seconds)
