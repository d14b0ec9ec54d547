"""A small collection that holds each case a reader must get right."""

import numpy as np

from hydrovault.simulate.cruise import Line, write_cruise
from tests.support.wavs import noise, wav

RATE = 8000
START = np.datetime64("2024-01-01T00:00:00", "ns")
LINE = Line(pings=6, beams=8)

# Stream `rec`: two files that join, a gap of a second, and a third file.
SOUND = noise(4 * RATE, 2)
SOUND[2 * RATE : 3 * RATE] = 0

# Stream `AMAR7`: three mono files, of which the last stops halfway.
ARRAY = noise(RATE, 3, seed=1)
ARRAY[RATE // 2 :, 2] = 0

# Stream `long`: one file of several frames.
LONG = noise(1_800_000, seed=2)
LONG_NAME = "long_20240101_000000.wav"


def at(seconds):
    return START + np.timedelta64(round(seconds * 1e9), "ns")


def record(vault):
    for second in (0, 1, 3):
        samples = SOUND[second * RATE : (second + 1) * RATE]
        vault.add(f"2024/rec_20240101_00000{second}.wav", wav(samples))
    for channel, count in enumerate([RATE, RATE, RATE // 2]):
        vault.add(f"AMAR7.{channel + 1}.20240101T000000Z.wav", wav(ARRAY[:count, [channel]]))
    vault.add(LONG_NAME, wav(LONG))
    vault.add("notes.txt", b"first\nsecond\n")
    vault.add("empty", b"")
    write_cruise(vault.raw / "cruise", LINE, lines=1)


def damage_middle(path):
    data = bytearray(path.read_bytes())
    data[len(data) * 3 // 4] ^= 0xFF
    path.write_bytes(data)
