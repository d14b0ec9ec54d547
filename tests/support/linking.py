"""Sources of every kind that can be linked, and ways to change them."""

import io
import os
from dataclasses import replace

import soundfile

from tests.formats.miniseed import builder as mseed
from tests.support import recordings
from tests.support.wavs import noise, wav


def record_every_kind(vault):
    """As `recordings.record`, with AIFF, FLAC, miniSEED and a WAV of many channels."""
    recordings.record(vault)
    for suffix in "aiff", "flac":
        soundfile.write(file := io.BytesIO(), noise(9000, 2, seed=3), 8000, format=suffix)
        vault.add(f"{suffix}_20240101_000000.{suffix}", file.getvalue())
    vault.add("wide_20240101_000000.wav", wav(noise(8000, 40, seed=4)))
    vault.add("station.mseed", interleaved_miniseed())


def interleaved_miniseed():
    sound, writer = mseed.sound(900), mseed.Writer(size=256)
    channels = [replace(writer, channel=f"XS.S10D.00.HH{code}").records(sound) for code in "ZN"]
    return mseed.interleaved(*channels, [writer.text(b"GPS lock")])


def rot(path, at):
    """Changes one bit, and leaves the file's size and time as they were."""
    before, data = path.stat(), bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
