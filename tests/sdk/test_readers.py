"""The reading calls, each through a service and straight on its archives."""

import hashlib
import io
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from PIL import Image

import hydrovault
from hydrovault import errors
from hydrovault.products.pictures.options import EchogramOptions, SpectrogramOptions
from hydrovault.query.request import PICTURE_OPTIONS
from hydrovault.results import Gap
from tests.support.recordings import (
    ARRAY,
    LINE,
    LONG,
    LONG_NAME,
    RATE,
    SOUND,
    at,
    damage_middle,
    record,
)
from tests.support.service import running
from tests.support.vault import Vault
from tests.support.wavs import wav


@contextmanager
def both_readers(vault, **options):
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        job = client.wait(client.submit("compress", "raw", "archive", **options))
        assert job.status == "successful"
        yield {"client": client, "open": hydrovault.open(vault.archives)}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("recorded"))
    record(vault)
    return vault


@pytest.fixture(scope="module")
def readers(recorded):
    with both_readers(recorded) as readers:
        yield readers


@pytest.fixture(params=["client", "open"])
def reader(request, readers):
    return readers[request.param]


def file_named(reader, name):
    return next(file for file in reader.files() if file.name == name)


def ending_in(reader, suffix):
    return next(stream for stream in reader.streams() if stream.id.endswith(suffix))


def test_both_describe_the_archives_alike(readers):
    client, archives = readers.values()
    assert len(client.streams()) == 6
    assert client.streams() == archives.streams()
    for stream in client.streams():
        assert client.availability(stream) == archives.availability(stream)
    for ours, theirs in zip(client.files(), archives.files(), strict=True):
        assert vars(ours) | {"id": "", "store": ""} == vars(theirs) | {"id": "", "store": ""}


def test_a_stream_states_its_signal_and_times(reader):
    stream = reader.stream("rec")
    assert (stream.kind, stream.rate_hz, stream.channels) == ("audio", RATE, 2)
    assert (stream.start, stream.end) == (at(0), at(4))
    assert [file.start for file in reader.files(stream)] == [at(0), at(1), at(3)]


def test_availability_is_cut_to_the_range_and_the_channel(reader):
    spans = reader.availability("rec", at(0.5), at(3.5))
    assert [(span.start, span.end) for span in spans] == [(at(0.5), at(2)), (at(3), at(3.5))]
    assert [span.end for span in reader.availability("AMAR7", channel=2)] == [at(0.5)]


def test_audio_crosses_files_and_names_its_gaps(reader):
    audio = reader.audio("rec", at(0.5), at(4.25), channels=[1])
    assert_array_equal(audio.samples[: -RATE // 4], SOUND[RATE // 2 :, [1]], strict=True)
    assert (audio.rate_hz, audio.start, audio.lossy) == (RATE, at(0.5), None)
    assert audio.gaps == (Gap(start=at(2), end=at(3)), Gap(start=at(4), end=at(4.25)))
    assert audio.gap_samples == 1.25 * RATE
    assert audio.samples.flags.writeable


def test_a_nanosecond_decides_whether_a_sample_is_in_the_range(reader):
    audio = reader.audio("rec", at(1e-9), at(0.001))
    assert audio.start == at(1 / RATE)
    assert_array_equal(audio.samples, SOUND[1:8])
    assert reader.audio("rec", at(1e-9), at(2e-9)).samples.shape == (0, 2)


def test_a_short_file_of_an_array_is_a_gap_only_in_its_channel(reader):
    audio = reader.audio("AMAR7", at(0), at(1))
    assert_array_equal(audio.samples, ARRAY)
    assert audio.gaps == (Gap(start=at(0.5), end=at(1)),)
    assert reader.audio("AMAR7", at(0), at(1), channels=[0, 1]).gaps == ()


def test_a_lower_rate_is_the_same_from_both(readers):
    ours, theirs = (reader.audio("rec", at(1), at(4), rate=RATE / 8) for reader in readers.values())
    for audio in (ours, theirs):
        assert (audio.rate_hz, audio.samples.shape, audio.gap_samples) == (1000, (3000, 2), 1000)
        assert audio.gaps == (Gap(start=at(2), end=at(3)),)
    assert_array_equal(ours.samples, theirs.samples)


def test_pings_come_as_arrays(reader):
    stream = ending_in(reader, "kmall")
    pings = reader.pings(stream, stream.start, stream.end)
    assert len(pings.arrays["swath_time"]) == LINE.pings
    assert len(pings.arrays["sounding_z_m"]) == pings.arrays["swath_sounding_count"].sum()
    assert pings.lossy is None


def test_extract_writes_the_format_of_the_suffix(reader, recorded, tmp_path):
    written = reader.extract("rec", at(0), at(4), tmp_path / "a.FLAC")
    assert_array_equal(soundfile.read(written.path, dtype="int16")[0], SOUND)
    assert (written.size, written.gap_samples) == (written.path.stat().st_size, RATE)

    stream = ending_in(reader, "kmwcd")
    native = reader.extract(stream, stream.start, stream.end, tmp_path / "a.kmwcd")
    assert native.path.read_bytes() == (recorded.raw / "cruise/line0000.kmwcd").read_bytes()


@pytest.mark.parametrize(
    ("suffix", "route", "options"),
    [("rec", "spectrogram.png", {"max_hz": 500}), ("kmall", "echogram.png", {"height": 300})],
)
def test_extract_draws_the_same_picture_from_both(readers, tmp_path, suffix, route, options):
    stream, pictures = ending_in(readers["open"], suffix), []
    for reader in readers.values():
        for picture in ({"width": 400}, {"width": 400, **options}):
            path = tmp_path / "a.png"
            reader.extract(stream, stream.start, stream.end, path, picture=picture)
            pictures.append(path.read_bytes())
    assert Image.open(io.BytesIO(pictures[0])).width == 400
    assert pictures[0] != pictures[1]
    assert pictures[:2] == pictures[2:]
    model = SpectrogramOptions if stream.kind == "audio" else EchogramOptions
    assert set(PICTURE_OPTIONS[route]) == set(model.model_fields)


def test_every_file_opens_as_its_original_bytes(reader):
    files = list(reader.files())
    assert len(files) == 12
    for file in files:
        with reader.open_file(file.id) as opened:
            assert hashlib.sha256(opened.read()).hexdigest() == file.sha256


@pytest.mark.parametrize("name", [LONG_NAME, "AMAR7.2.20240101T000000Z.wav"])
def test_a_file_seeks_and_reads_as_its_original_does(reader, recorded, name):
    random, data = np.random.default_rng(0), (recorded.raw / name).read_bytes()
    original = io.BytesIO(data)
    with reader.open_file(file_named(reader, name)) as opened:
        for _ in range(12):
            back, count = int(random.integers(-9, len(data))), int(2 ** random.uniform(0, 21))
            assert opened.seek(-back, io.SEEK_END) == original.seek(-back, io.SEEK_END)
            assert opened.read(count) == original.read(count)
            assert opened.tell() == original.tell()
        assert not opened.writable()
        with pytest.raises(OSError, match="before the start"):
            opened.seek(-1)


def test_soundfile_reads_a_file(reader):
    with reader.open_file(file_named(reader, LONG_NAME)) as file:
        samples, _ = soundfile.read(file, start=1_000_000, frames=9, dtype="int16", always_2d=True)
    assert_array_equal(samples, LONG[1_000_000:1_000_009])


@pytest.mark.filterwarnings("ignore")  # pykmall uses deprecated calls.
def test_pykmall_reads_a_file(reader):
    import KMALL

    depths = []
    with reader.open_file(file_named(reader, "line0000.kmall")) as file:
        theirs = KMALL.kmall(file.name)
        theirs.FID = file
        while theirs.decode_datagram() or not theirs.eof:
            if theirs.datagram_ident == "MRZ":
                theirs.read_datagram()
                depths += theirs.datagram_data["sounding"]["z_reRefPoint_m"]
            else:
                theirs.skip_datagram()
    stream = ending_in(reader, "kmall")
    assert_array_equal(
        depths, reader.pings(stream, "2000-01-01", stream.end).arrays["sounding_z_m"]
    )


@pytest.mark.parametrize(
    ("call", "kind", "text"),
    [
        (lambda r: r.stream("nope"), errors.NotFoundError, "no stream 'nope'"),
        (lambda r: r.stream("rec/availability"), errors.NotFoundError, "no stream"),
        (lambda r: r.files("nope"), errors.NotFoundError, "no stream"),
        (lambda r: r.open_file("nope"), errors.NotFoundError, "no file"),
        (lambda r: r.audio("rec", at(9), at(10)), errors.NotFoundError, "nearest data"),
        (lambda r: r.audio("rec", at(0), at(4), gaps="error"), errors.ConflictError, "00:00:02Z"),
        (lambda r: r.audio("rec", at(1), at(0)), errors.InvalidRequestError, "before start"),
        (lambda r: r.availability("rec", at(1), at(0)), errors.InvalidRequestError, "before"),
        (lambda r: r.audio("rec", at(0), at(1), channels=[2]), ValueError, "no channel 2"),
        (lambda r: r.audio("rec", at(0), at(1), channels=[]), ValueError, "not a list"),
        (lambda r: r.audio("rec", at(0), at(1), rate=0.5), ValueError, "whole number"),
        (lambda r: r.pings("rec", at(0), at(1)), errors.InvalidRequestError, "holds audio"),
        (lambda r: r.extract("rec", at(0), at(1), "a.mp3"), ValueError, "names no format"),
        (lambda r: r.extract("rec", at(0), at(1), "s3://b/a.wav"), ValueError, "a local path"),
        (lambda r: r.extract("rec", at(0), at(1), "a.png", picture={"hz": 1}), ValueError, "'hz'"),
        (lambda r: r.extract("rec", at(0), at(1), "a.png", picture={"fft": 1}), ValueError, "fft"),
        (lambda r: r.extract("rec", at(0), at(1), "a.png", channels=[0, 1]), ValueError, "one ch"),
    ],
)
def test_both_refuse_alike(reader, call, kind, text):
    with pytest.raises(kind, match=text):
        call(reader)


def test_lossy_data_is_marked(vault):
    vault.add("rec_20240101_000000.wav", wav(SOUND))
    with both_readers(vault, codec="wave", codec_options={"loss": 4}) as readers:
        client, archives = readers.values()
        bound = client.stream("rec").lossy
        assert bound
        assert archives.to_xarray("rec").attrs["lossy"] == bound
        for reader in readers.values():
            assert reader.audio("rec", at(0), at(1)).lossy == bound
            with reader.open_file(next(reader.files())) as file:
                assert soundfile.info(file).frames == len(SOUND)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["client", "open"])
def test_damage_is_an_error_and_never_short_data(vault, name):
    vault.add(LONG_NAME, wav(LONG))
    kind = errors.CutOffError if name == "client" else errors.DamagedDataError
    with both_readers(vault) as readers:
        reader = readers[name]
        damage_middle(vault.archives / f"{LONG_NAME}.hva")
        with pytest.raises(kind):
            reader.audio("long", at(0), at(225))

        kept = vault.add("out/a.wav", b"earlier")
        with pytest.raises(kind):
            reader.extract("long", at(0), at(225), kept)
        assert [path.read_bytes() for path in kept.parent.iterdir()] == [b"earlier"]

        file = next(reader.files())
        with pytest.raises(errors.HydrovaultError), reader.open_file(file) as opened:
            soundfile.read(opened)
        with reader.open_file(file) as opened:
            assert opened.read(100_000) == wav(LONG)[:100_000]


@pytest.mark.slow
def test_the_client_names_a_broken_link_that_cuts_a_download(vault):
    source = vault.add(LONG_NAME, wav(LONG))
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        assert client.wait(client.submit("link", "raw", "archive")).status == "successful"
        source.write_bytes(wav(np.concatenate([LONG[:-1], ~LONG[-1:]])))
        with pytest.raises(errors.ConflictError, match="has changed"):
            client.audio("long", at(0), at(225))
        with pytest.raises(errors.ConflictError, match="has changed"):
            client.extract("long", at(0), at(225), source.with_name("a.wav"))
