"""Small generated data that take every codec and format through its main variants."""

import io
from dataclasses import dataclass, field, replace

import numpy as np
import soundfile

from hydrovault.archive.tree import open_tree
from hydrovault.codecs.choice import CODEC_NAMES, CodecId, choose_codec
from hydrovault.codecs.sonar.settings import OPTIONS as SONAR_CODECS
from hydrovault.simulate import cruise
from hydrovault.simulate.cruise import s7k, xtf
from hydrovault.simulate.cruise.gsf import gsf
from hydrovault.simulate.cruise.kongsberg_all import Writer
from hydrovault.simulate.cruise.older_em import older_all, processed
from hydrovault.simulate.cruise.sea import Ping
from hydrovault.simulate.sound import ambient, line_array, quantise
from hydrovault.stores import user_location
from tests.codecs import signals
from tests.codecs.sonar import columns
from tests.formats.flac import builder as flac
from tests.formats.gzip import builder as gzip
from tests.formats.metadata import chunks
from tests.formats.miniseed import builder as mseed
from tests.formats.x3 import builders as x3
from tests.support import wavs
from tests.support.linking import interleaved_miniseed
from tests.support.vault import run
from tests.support.wavs import noise, wav

TIME = "20240101_000000"
LINE = cruise.Line(pings=3, beams=12, samples=40)
AUDIO_CODECS = [name for name in CODEC_NAMES if name not in SONAR_CODECS]


@dataclass(frozen=True)
class Case:
    """The files of one job. A single file is given as its suffix and its bytes."""

    files: dict
    codec: str = "auto"
    options: dict = field(default_factory=dict)


def single(suffix, data, codec="auto", **options):
    return Case({f"rec_{TIME}.{suffix}": data}, codec, options)


def archive_cases(raw, archives):
    """Writes each case to a folder in `raw`, and archives it in a folder of the same name."""
    for folder, case in (
        _audio_codecs()
        | _pcm()
        | _recoded()
        | _miniseed()
        | _sonar()
        | _learned()
        | _gzipped()
        | _others()
    ).items():
        (raw / folder).mkdir(parents=True)
        for name, data in case.files.items():
            (raw / folder / name).write_bytes(data)
        codec = choose_codec(case.codec, case.options)
        for result in run("compress", raw / folder, archives / folder, codec=codec):
            assert not result.error, result
        for opened in open_tree(user_location(str(archives / folder))):
            assert opened.archive.is_gzipped == folder.startswith("gzip/"), folder
            used = {frame.codec for frame in opened.archive.index.of_content() if frame.extent.kind}
            assert (CodecId.ZSTD in used) == (case.codec == "zstd"), folder


def linked_cases():
    """Sources whose links are cut in ways of their own."""
    return {
        f"wide_{TIME}.wav": wav(noise(20, 20, bits=8)),
        f"tone_{TIME}.flac": _written("FLAC", "PCM_16"),
        "station.mseed": interleaved_miniseed(),
    }


def blob_cases():
    """An array, a codec and its options, by name."""
    quiet = quantise(ambient(1200, seed=1, rms=2))
    arrays = {
        **{dtype: signals.sea(dtype, 300) for dtype in signals.SAMPLE_TYPES},
        **{f"extremes-{dtype}": _extremes(dtype) for dtype in ("uint8", "int32", "float32")},
        "all-lanes": signals.sea("int8", 33_000) >> 2,
        "24-bit": signals.sea("int32", 2500) >> 8,
        "big-endian": quiet.astype(">i2"),
        "common-step": quiet * 3 + 1,
        "line-array": line_array(2100, 3, rate_hz=8000, seed=2, spacing_m=3, noise_rms=2),
        "two-groups": line_array(60, 17, rate_hz=8000, seed=3),
        "several-frames": _bursts(1_200_000).ravel(),
        "floats-in-powers-of-two": quiet.astype(np.float32) / 32768,
        "floats-divided": quiet / 32767,
        "floats-rounded-twice": quiet.astype(np.float32) / 32767 * 1.7,
        "one-row": _extremes("int16")[:1],
        "empty": np.empty((0, 2), np.int8),
    }
    return {name: (array, "auto", {}) for name, array in arrays.items()} | {
        "most-effort": (signals.sea("int16", 4500) >> 3, "auto", {"effort": "max"}),
        "zstd": (quiet.astype(">i2"), "zstd", {}),
        "x3": (_extremes("uint8"), "x3", {}),
        "lp-golomb": (_extremes("int16"), "lp-golomb", {}),
        "mlp-cascade": (_extremes("int16"), "mlp-cascade", {}),
        "lp-longest": (signals.sea("int16", 600), "lp-subexp", {"order": 32, "block": 256}),
        "mlp-32-bit": (_extremes("int32")[:, :3], "mlp-expgolomb", {"group": 2}),
        "wave-stored-floats": (signals.incompressible("float32", 20), "wave", {}),
        "wave": (_extremes("int16"), "wave", {}),
        "wave-floats": (quiet.astype(np.float32) / 32768, "wave", {}),
        "wave-lossy": (signals.sea("int16", 300), "wave", {"loss": 3}),
    }


def _extremes(dtype):
    return np.stack([signal(dtype, 130) for signal in signals.SIGNALS], axis=1)


def _bursts(count):
    """Long enough for several frames, and yet small."""
    samples = np.zeros((count, 1), np.int16)
    for start in range(0, count - 200, 250_000):
        samples[start : start + 200] = noise(200, seed=start, bits=10)
    return samples


def _audio_codecs():
    level = signals.sea("int16", 300)[:, np.newaxis] >> 2
    sound = wav(x3.sound(300, 2) + level)
    cases = {name: single("wav", sound, name) for name in AUDIO_CODECS} | {
        "wave-lossy": single("wav", sound, "wave", loss=2),
        "wave-coupled": single("wav", sound, "wave", coupling="on", period=256),
        "x3-24-bit": single("wav", wav(noise(200, 1, "int32", bits=24), bits=24), "x3"),
        "lp-floats": single("wav", wav(noise(200, 1, "float32")), "lp-rice"),
    }
    return {f"codec/{name}": case for name, case in cases.items()}


def _pcm():
    stereo, deep = noise(300, 2, bits=12), noise(200, 2, "int32", bits=24)
    cycle = [("2024-01-01T00:00:00", 200), ("2024-01-01T00:01:00", 100)]
    lengths = [120 - 40 * (channel == 2) for channel in range(17)]
    array = line_array(120, len(lengths), rate_hz=8000, seed=4)
    wav_files = {
        **{
            dtype: wav(noise(200, 1, dtype), extensible=True)
            for dtype in ("uint8", "int16", "int32", "float32", "float64")
        },
        "int24": wav(deep, bits=24),
        "rifx": wav(deep, order=">", bits=24),
        "rifx-zstd": wav(stereo, order=">"),
        "rf64": wavs.rf64_header(stereo, stereo.nbytes) + wavs.sample_bytes(stereo),
        "wave64": wavs.wave64(stereo),
        "channel-groups": wav(noise(60, 18, bits=10)),
        "several-frames": wav(_bursts(1_200_000), rate=200_000),
        "duty-cycle": chunks.wav_with(chunks.harp(*cycle), samples=noise(300, bits=12)),
        "cut-off": wav(stereo)[:-3],
    }
    return {
        **{
            f"wav/{name}": single("wav", data, "zstd" if "zstd" in name else "auto")
            for name, data in wav_files.items()
        },
        "wav/array": Case(
            {
                f"AMAR7.{channel + 1}.20240101T000000Z.wav": wav(array[:length, [channel]])
                for channel, length in enumerate(lengths)
            }
        ),
        "wav/no-time": Case({"untimed.wav": wav(stereo)}),
        "aiff/int8": single("aif", _written("AIFF", "PCM_S8")),
        "aiff/int24": single("aif", _written("AIFF", "PCM_24")),
        "aiff/float32": single("aifc", _written("AIFF", "FLOAT")),
        "aiff/fractional-rate": single("aif", _at_7812_5_hz(_written("AIFF", "PCM_16"))),
    }


def _written(file_format, subtype, count=200):
    sound = line_array(count, 2, rate_hz=8000, seed=5, noise_rms=40)
    soundfile.write(file := io.BytesIO(), sound, 15_625, subtype, format=file_format)
    return file.getvalue()


def _at_7812_5_hz(aiff):
    exponent = aiff.index(b"COMM") + 17
    return aiff[:exponent] + bytes([aiff[exponent] - 1]) + aiff[exponent + 1 :]


def _recoded():
    frames = flac.frames(_tone(1000, 1, 16))
    raw = x3.sound(300).astype(">i2")
    fading = _tone(600, 2, 14) >> np.arange(600)[:, np.newaxis] // 50  # Through every Rice code.
    x3a = b"X3ARCHIV" + x3.x3a_text()
    cases = {
        "flac/libflac": single("flac", _written("FLAC", "PCM_16", 4300)),
        "flac/20-bit": single("flac", flac.flac(_tone(300, 2, 20), 20)),
        "flac/lp-rice": single("flac", flac.flac(_tone(600, 1, 16)), "lp-rice"),
        "flac/zstd": single("flac", flac.flac(flac.sound(300)), "zstd"),
        "flac/lost-frame": single("flac", flac.header(1000) + b"".join(frames[:1] + frames[2:])),
        "flac/two-tracks": single(
            "flac", flac.flac(_tone(520, 1, 12), 12) + flac.flac(_tone(520, 2, 8), 8)
        ),
        "sud/gap-and-oddities": single("sud", _odd_sud()),
        "sud/uncompressed": single(
            "sud", x3.sud_start(source=2) + x3.sud_chunk(x3.AUDIO, raw.tobytes(), len(raw))
        ),
        "x3a/stereo": single("x3a", x3a + x3.x3a_audio(fading) * 2),
        "x3a/channel-groups": single("x3a", x3a + x3.x3a_audio(_tone(150, 17, 14))),
        "x3a/zstd": single("x3a", x3a + x3.x3a_audio(x3.sound(200)), "zstd"),
    }
    for seed in 4, 16, 27, 39, 43, 52:  # Most others are too random to gain by recoding.
        data, samples, depth = flac.arbitrary_chain(seed)
        header = flac.header(*samples.shape, depth)
        cases[f"flac/odd-choices-{seed}"] = single("flac", header + data)
    return cases


def _miniseed():
    sound, writer = mseed.sound(500), mseed.Writer(size=256)
    forms = {
        "steim-2": {},
        "steim-1-little-endian": {"encoding": mseed.STEIM1, "order": "<", "quirks": 1},
        "odd-choices": {"quirks": 2, "measured_rate": 200.001, "correction_ticks": 7},
        "version-3": {"version": 3, "extra": b'{"FDSN":{"Time":{"Quality":90}}}'},
        **{f"encoding-{n}": {"encoding": n, "version": 2 + n % 2} for n in mseed.WIDTHS},
    }
    files = {name: replace(writer, **form).file(sound) for name, form in forms.items()}
    starts = (mseed.START_NS + n * 10**9 for n in range(10))
    files["fragments"] = b"".join(map(writer.file, np.split(sound, 10), starts))
    channels = [replace(writer, channel=f"XS.S10D.00.HH{code}").records(sound) for code in "ZN"]
    files["channels"] = mseed.interleaved(*channels, [writer.text(b"GPS lock")])
    return {f"miniseed/{name}": single("mseed", data) for name, data in files.items()} | {
        "miniseed/zstd": single("mseed", files["channels"], "zstd")
    }


def _tone(count, channels, depth):
    """Recoding gains so much on it that even a short file does not fall back to zstd."""
    phases = 0.3 * np.arange(count)[:, np.newaxis] + np.arange(channels)
    return np.rint(np.sin(phases) * 2 ** (depth - 2)).astype(np.int32)


def _odd_sud():
    oddities = {
        2: {"x3": {"block": 16, "thresholds": (1, 5, 9)}},
        3: {"escapes": {17: 5, 22: 1}},
        4: {"crc_error": 1, "header_crc_error": 1},
    }
    blocks = np.split(_tone(2400, 1, 16), 12)
    blocks[2], blocks[6] = x3.sound(40), x3.sound(300)
    blocks[5] = signals.alternation("int16", 20)[:, np.newaxis]
    data, time_us = x3.sud_start(), 0
    for number, block in enumerate(blocks):
        data += x3.audio_chunk(block, time_us, **oddities.get(number, {}))
        data += x3.sud_chunk(7, b"a sensor's reading") if number == 1 else b""
        time_us += len(block) * 10**6 // x3.RATE_HZ + 500_000 * (number == 8)
    return data


def _thresholded_ek60(line, floor):
    """Power under the floor is set to it."""
    for each in cruise.ek60(line, [38], angles=False):
        if each[4:8] == b"RAW0":
            power = np.frombuffer(each[88:-4], "<i2").clip(floor)
            each = each[:88] + power.tobytes() + each[-4:]
        yield each


def _drifting_ek60():
    """Power and angles that drift under noise, which calls for fitted predictors of both widths."""
    random = np.random.default_rng(0)
    for each in cruise.ek60(replace(LINE, pings=4, samples=300), [38]):
        if each[4:8] == b"RAW0":
            drift = np.arange(len(each[88:-4]) // 4) / 2
            power = (9 * drift + random.normal(0, 9, len(drift))).astype("<i2")
            angles = (drift + random.normal(0, 4, (2, len(drift)))).astype(int).astype(np.int8)
            each = each[:88] + power.tobytes() + angles.T.tobytes() + each[-4:]
        yield each


class _QuietPing(Ping):
    """Nearly all at the floor, which calls for an image's finer tables."""

    def water_column(self):
        beams = super().water_column()
        return [(np.where(levels > -8, levels, -128), phases) for levels, phases in beams]


def _quiet_wcd():
    line, writer = replace(LINE, beams=64, samples=300), Writer(LINE.serial)
    return writer.configuration(line.start_ns) + writer.fan(_QuietPing(line, 0, line.start_ns))


def _learned_ek60():
    """Angles that go round the circle, and power that is stepped, repeated or unsigned."""
    stepped, unsigned = columns.speckle(4, 150).astype("i2") * 7, columns.unsigned()[:4, 100:250]
    held = (columns.held()[4:, :150] * 5000 % 60000).astype("u2")
    power = np.stack([each.view("u2") for each in (stepped, held, unsigned)], axis=1)
    pings = zip(power.reshape(12, -1), columns.angles()[:12], columns.angles()[8:], strict=True)
    for each in cruise.ek60(replace(LINE, pings=4, samples=200), [38, 70, 120]):
        if each[4:8] == b"RAW0":
            levels, *angles = (np.resize(run, len(each[88:-4]) // 4) for run in next(pings))
            samples = levels.astype("<u2").tobytes() + np.column_stack(angles).tobytes()
            each = each[:88] + samples + each[-4:]
        yield each


def _learned():
    swaths, fan = replace(LINE, pings=4, beams=64), replace(LINE, pings=1, beams=24, samples=60)
    cases = {
        "max/kmall": ("kmall", cruise.kmall(swaths, fans=2)),
        "max/all": ("all", cruise.all_file(swaths, big_endian=True)),
        "max/water-column": ("wcd", cruise.wcd(fan)),
        "max/ek60": ("raw", _learned_ek60()),
        "max/r2sonic": ("xtf", xtf.r2sonic(replace(LINE, pings=4, beams=100))),
    }
    return {name: single(end, b"".join(data), effort="max") for name, (end, data) in cases.items()}


def _sonar():
    long_pings = replace(LINE, pings=2, samples=260)  # Shorter ones are not coded as waves.
    wide = replace(LINE, pings=1, beams=70, samples=30)
    phases, wcd = cruise.kmwcd(LINE, phase_bits=16), cruise.wcd(LINE, big_endian=True)
    thresholded = cruise.hac(LINE, threshold_db=-112)
    cases = {
        "kmall/soundings": ("kmall", cruise.kmall(replace(LINE, beams=80), fans=2)),
        "kmall/revision-f": ("kmall", cruise.kmall(replace(LINE, pings=1), "F")),
        "kmall/water-column": ("kmwcd", cruise.kmwcd(wide, phase_bits=8)),
        "kmall/16-bit-phases": ("kmwcd", phases),
        "kmall/damaged": ("kmwcd", [*phases[:-1], b"no datagram", phases[-1], phases[-1][:99]]),
        "all/soundings": ("all", cruise.all_file(LINE)),
        "all/big-endian": ("all", cruise.all_file(LINE, big_endian=True)),
        "all/older": ("mb56", older_all(replace(LINE, beams=32))),
        "all/oldest": ("mb56", older_all(LINE, "F", big_endian=True)),
        "all/mb57": ("mb57", processed(LINE, 57)),
        "all/mb59": ("mb59", processed(LINE, 59)),
        "all/water-column": ("wcd", wcd),
        "all/quiet-water": ("wcd", _quiet_wcd()),
        "raw/ek60": ("raw", cruise.ek60(replace(LINE, pings=8, samples=100))),
        "raw/long-column": ("raw", _thresholded_ek60(replace(LINE, samples=2000), -6200)),
        "raw/longer-column": ("raw", _thresholded_ek60(replace(LINE, samples=7600), -5800)),
        "raw/drifting": ("raw", _drifting_ek60()),
        "raw/ek80-power": ("raw", cruise.ek80(LINE, [38], "power-angle")),
        "raw/ek80-float16": ("raw", cruise.ek80(long_pings, [38], "float16")),
        "raw/ek80-float32": ("raw", cruise.ek80(long_pings, [38])),
        "hac/plain": ("hac", cruise.hac(LINE)),
        "hac/thresholded": ("hac", thresholded),
        "xtf/sidescan": ("xtf", xtf.sidescan(LINE, ["u1", "u2"])),
        "xtf/r2sonic": ("xtf", xtf.r2sonic(replace(LINE, beams=40))),
        "xtf/speckle": ("xtf", xtf.sidescan(replace(LINE, pings=32, samples=400), ["u2"])),
        "s7k/reduced": ("s7k", s7k.s7k(replace(LINE, beams=32), s7k.NO_PHASE | s7k.DECIBELS)),
        "s7k/full": ("s7k", s7k.s7k(LINE, s7k.FULL)),
        "gsf/plain": ("gsf", gsf(replace(LINE, pings=4, beams=20), lone_attitude=True)),
        "gsf/checksums": ("gsf", gsf(LINE, "02.09", checksums=True)),
    }
    return {name: single(suffix, b"".join(data)) for name, (suffix, data) in cases.items()} | {
        "codec/zstd-sonar": single("wcd", b"".join(wcd), "zstd"),
        "codec/echo": single("raw", b"".join(cruise.ek60(LINE)), "echo"),
        "codec/echo-dpcm": single("hac", b"".join(thresholded), "echo", predictor="dpcm"),
        "codec/echo-alarms": single("raw", b"".join(_thresholded_ek60(LINE, -8500)), "echo"),
        "codec/beam": single("kmwcd", b"".join(phases), "beam"),
        "codec/beam-2019": single("wcd", b"".join(wcd), "beam-2019"),
        "codec/beam-lossy": single("kmwcd", b"".join(phases), "beam", phase_loss=9),
        "codec/beam-2019-lossy": single("wcd", b"".join(wcd), "beam-2019", amplitude_loss=2),
    }


def _gzipped():
    files = gzip.specimens(b"".join(cruise.all_file(replace(LINE, pings=8, beams=24))))
    sound = gzip.by_zlib(wav(_tone(3000, 1, 12).astype(np.int16)))
    cases = {f"gzip/{name}": single("all.gz", data) for name, data in files.items()}
    return cases | {"gzip/sound": single("wav.gz", sound)}


def _others():
    ramp = (np.arange(3000) * 37).astype("<i4").tobytes()
    words = np.random.default_rng(0).choice(["port ", "starboard ", "ahead ", "astern "], 3000)
    thorough = {"ramp.bin": ramp, "log.txt": "".join(words).encode()}
    return {
        "plain": Case({"notes.txt": b"Kept as it is.\n" * 9, "empty": b""}),
        "codec/xz-and-bzip2": Case(thorough, options={"effort": "max"}),
    }
