"""For each module of kernels, small round trips of generated data that call all its functions."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from hydrovault.codecs import _sonar, int24
from hydrovault.codecs import flac as flac_codec
from hydrovault.codecs import miniseed as miniseed_codec
from hydrovault.codecs.choice import choose_codec
from hydrovault.codecs.papers import cascade, x3
from hydrovault.codecs.papers.settings import OPTIONS, X3_PRESETS
from hydrovault.codecs.samples import decode_frame, encode_frame
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.learned_table import LearnedTable
from hydrovault.codecs.sonar.table import Column
from hydrovault.codecs.sonar.wave import Wave
from hydrovault.simulate.cruise import Line
from tests.codecs import signals
from tests.codecs.sonar import coding, columns
from tests.formats.flac.builder import arbitrary_chain
from tests.formats.gzip import builder as gzip
from tests.formats.miniseed import builder as mseed
from tests.fuzz.specimens import LINE, sonar_files
from tests.support.levels import assert_power_as_numpy
from tests.support.vault import Vault


def audio():
    efforts = itertools.cycle(["default"] * 6 + ["max"])
    for frame in _frames(signals.SAMPLE_TYPES):
        _round_trip(frame, choose_codec("auto", {"effort": next(efforts)}))
    for dtype in signals.FLOAT_TYPES:
        scaled_integers = (signals.sea("int16", 400) / 32767).astype(dtype)
        _round_trip(scaled_integers.reshape(-1, 1), choose_codec("auto", {}))
    _round_trip(signals.sea("int8", 20000).reshape(-1, 1), choose_codec("auto", {}))
    for big_endian in (False, True):
        int24.narrow(int24.widen(bytes(range(99)), big_endian), big_endian)


def deflate():
    for data in gzip.specimens(sonar_files(LINE)["all"]).values():
        with tempfile.TemporaryDirectory() as folder:
            vault = Vault(Path(folder))
            vault.add("line.gz", data)
            vault.compress()


def flac():
    for seed in range(60):
        data, _, depth = arbitrary_chain(seed)
        for chain in flac_codec.find_chains(data, len(data), depth, max_samples=300):
            frames = data[chain.start : chain.stop]
            samples, choices = flac_codec.split(frames, (chain.sample_count, chain.channels), depth)
            if choices:
                flac_codec.join(choices, samples, depth, len(frames))


def miniseed():
    forms = [{}, {"order": "<", "quirks": 1}, {"version": 3}, {"measured_rate": 200.5}]
    for encoding, form in itertools.product([*mseed.WIDTHS, *mseed.PACKINGS], forms):
        data = mseed.Writer(encoding=encoding, size=256, **form).file(mseed.sound(300))
        assert miniseed_codec.is_header(data)
        dtype = {mseed.FLOAT32: "f4", mseed.FLOAT64: "f8"}.get(encoding, "i4")
        samples, side = miniseed_codec.split(data, dtype, 300)
        miniseed_codec.join(side, samples, len(data))


def papers():
    names, orders = itertools.cycle(OPTIONS), itertools.cycle([0, 1, 3, 10, 16])
    for frame in _frames(["int8", "int16", "int32"] * 2):
        name = next(names)
        options = {} if name == "x3" else {"order": next(orders), "period": 256}
        if "-" in name:
            options["block"] = options.pop("period")
        _round_trip(frame, choose_codec(name, options))
        cascade.decompose(frame.ravel().astype(np.int32))
    for frame, settings in zip(_frames(["int16"] * 2), itertools.cycle(X3_PRESETS.values())):
        lengths = [len(part) for part in np.array_split(frame, min(len(frame), 3))]
        escapes = np.zeros(len(frame), np.uint8)
        escapes[1::100] = 3 * (len(frame) > 500)
        data, sizes = x3.encode_frames(frame.astype(np.int32), lengths, settings, 16, escapes)
        starts = sizes.cumsum() - sizes
        x3.decode_frames(data, starts, sizes, lengths, frame.shape[1], settings)
        x3.crc16(data, starts, sizes)


def sonar():
    # Some kernels are only called on a wide swath, and some calls only fit a seed on a narrow one.
    wide, narrow = sonar_files(Line(pings=6, beams=80, samples=20)), sonar_files(LINE)
    jobs = [("auto", data) for data in (*wide.values(), narrow["phase.kmwcd"])]
    jobs += [("echo", narrow["ek60.raw"]), ("beam", narrow["phase.kmwcd"])]
    jobs += [("beam-2019", narrow["wcd"]), ("echo", narrow["hac"]), ("echo", wide["ek60.raw"])]
    for codec, data in jobs:
        with tempfile.TemporaryDirectory() as folder:
            vault = Vault(Path(folder))
            vault.add("line", data)
            vault.compress(codec=choose_codec(codec, {}))
    for size in range(1, 9):
        (ping,) = Line(pings=1, beams=5 * size, samples=7 * size, seed=size)
        amplitudes = [beam for beam, _ in ping.water_column()]
        _through_model(Image(circular=size % 3 == 0), amplitudes)
        _through_model(Wave(4, 2), [np.ascontiguousarray(ping.echo(0)).view(float).astype("f2")])
    for make in columns.TYPICAL.values():
        runs = make()[:6, :100]
        _through_model(LearnedTable((Column(0, runs.itemsize),)), runs)
        records = np.stack([runs, runs[::-1], runs * 3], axis=-1)
        fields = (Column(at * runs.itemsize, runs.itemsize) for at in range(3))
        _through_model(LearnedTable(tuple(fields)), records)
    # The codecs' own fits have too many rows for a seed.
    for taps in (4, 6, 32):
        rows = np.random.default_rng(taps).normal(size=(taps + 1, 64))
        _sonar.fit(rows, 11, np.empty(taps, np.int16))


def spectra():
    for length in (8, 30, 77, 122, 420):
        assert_power_as_numpy(length, count=min(11, 1000 // length))


def _frames(dtypes):
    """Awkward signals, whose channels are noisy echoes of each other."""
    shapes = itertools.cycle([(40, 1), (700, 1), (300, 2), (2100, 1), (600, 3), (64, 16), (1, 2)])
    noise = np.random.default_rng(0)
    for dtype, signal in itertools.product(dtypes, signals.SIGNALS):
        length, channels = next(shapes)
        frame = np.column_stack([np.roll(signal(dtype, length), lag) for lag in range(channels)])
        if frame.dtype.kind != "f":
            frame[:, 1::2] ^= noise.integers(0, 2, frame[:, 1::2].shape, dtype)
        yield frame


def _through_model(model, runs):
    units = coding.units_of(model, runs)
    coding.decoded(model, coding.encoded(model, units), units)


def _round_trip(frame, choice):
    decode_frame(*encode_frame(frame, choice), frame.dtype, frame.shape)
