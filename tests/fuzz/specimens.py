"""A small generated file of every format, and of each variant that has a parser of its own."""

import gzip
import io
from dataclasses import replace
from functools import cache

import soundfile

from hydrovault.simulate import cruise
from hydrovault.simulate.cruise import s7k, xtf
from hydrovault.simulate.cruise.gsf import gsf
from hydrovault.simulate.cruise.older_em import older_all, processed
from tests.formats.flac import builder
from tests.formats.metadata import chunks
from tests.formats.miniseed import builder as mseed
from tests.formats.x3 import builders as x3
from tests.support import wavs

LINE = cruise.Line(pings=3, beams=6, samples=24)
STEREO = wavs.noise(150, 2)
SEED_WRITERS = mseed.Writer(size=256), mseed.Writer("XS.S10D..HHZ", encoding=mseed.STEIM1, size=256)


def _aiff(subtype):
    file = io.BytesIO()
    soundfile.write(file, STEREO, 8000, subtype, format="AIFF")
    return file.getvalue()


def _wav_with(*stated):
    return chunks.wav_with(*stated, samples=wavs.noise(60))


def sonar_files(line):
    long_pings = replace(line, pings=2, samples=260)  # Shorter ones are not coded as waves.
    builds = {
        "kmall": cruise.kmall(line),
        "kmwcd": cruise.kmwcd(line, fans=2),
        "phase.kmwcd": cruise.kmwcd(line, phase_bits=16),
        "all": cruise.all_file(line),
        "mb56": older_all(line, "F"),
        "mb57": processed(line, 57),
        "mb59": processed(line, 59),
        "wcd": cruise.wcd(line, big_endian=True),
        "ek60.raw": cruise.ek60(line),
        "ek80.raw": cruise.ek80(long_pings, [38]),
        "float16.raw": cruise.ek80(long_pings, [38], "float16"),
        "hac": cruise.hac(line),
        "xtf": xtf.sidescan(line, ["u1", "u2"]),
        "r2sonic.xtf": xtf.r2sonic(replace(line, beams=max(line.beams, 24))),
        "s7k": s7k.s7k(line, s7k.SEGMENTS),
        "full.s7k": s7k.s7k(line, s7k.FULL),
        "gsf": gsf(line),
        "summed.gsf": gsf(line, "02.09", checksums=True),
    }
    return {suffix: b"".join(datagrams) for suffix, datagrams in builds.items()}


@cache
def specimens():
    """By the ending of their names."""
    cycle = [("2024-01-01T00:00:00", 30), ("2024-01-01T00:01:00", 30)]
    comment = builder.comment_block(b"COMMENT=" + chunks.audiomoth_text())
    return sonar_files(LINE) | {
        "txt": b"What no parser understands is kept as it is.\n" * 5,
        "wav": wavs.wav(STEREO),
        "rifx.wav": wavs.wav(wavs.noise(80, 1, "int32", bits=24), order=">", bits=24),
        "float.wav": wavs.wav(wavs.noise(80, 2, "float32"), extensible=True),
        "wide.wav": wavs.wav(wavs.noise(12, 18, "uint8")),
        "rf64.wav": wavs.rf64_header(STEREO, STEREO.nbytes) + wavs.sample_bytes(STEREO),
        "wav.gz": gzip.compress(wavs.wav(STEREO), mtime=0),
        "w64": wavs.wave64(STEREO),
        "x.wav": _wav_with(chunks.harp(*cycle)),
        "rtsys.wav": _wav_with(chunks.rtsys(1_700_000_000.5)),
        "bext.wav": _wav_with(chunks.bext("2024-01-01", "10:00:00", 288_000_000)),
        "guano.wav": _wav_with(chunks.guano("Timestamp: 2024-01-01T10:00:00+02:00")),
        "wamd.wav": _wav_with(chunks.wamd((1, "SM4"), (5, "2024-01-01 10:00:00-05:00"))),
        "audiomoth.wav": _wav_with(chunks.audiomoth()),
        "aif": _aiff("PCM_24"),
        "aifc": _aiff("ULAW"),
        "flac": builder.flac(builder.sound(600, 2), blocks=[comment]),
        "riff.flac": builder.flac(
            builder.sound(60), blocks=chunks.riff_blocks(chunks.harp(*cycle))
        ),
        "mseed": mseed.interleaved(*(writer.records(mseed.sound(400)) for writer in SEED_WRITERS)),
        "mseed3": mseed.Writer(version=3, size=256).file(mseed.sound(500)),
        "sud": x3.sud_start() + b"".join(x3.audio_chunks(x3.sound(600), length=200)),
        "x3a": b"X3ARCHIV" + x3.x3a_text() + x3.x3a_audio(x3.sound(200, 2)) * 2,
    }
