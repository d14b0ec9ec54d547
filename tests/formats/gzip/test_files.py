"""A gzip file comes back bit for bit, and is served and stored as its content would be."""

import pickle
import shutil
import zlib

import numpy as np
import pytest

import hydrovault
from hydrovault.archive.rebuild import Rebuilder, refuse_loss
from hydrovault.codecs import deflate
from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.formats.model import FormatId
from hydrovault.workers.compress import sharing
from tests.formats.gzip import builder
from tests.formats.gzip.lines import NAME, all_pings, line, sound
from tests.fuzz import specimens
from tests.support.vault import START, Vault, run
from tests.support.wavs import wav

END = "2024-01-01T00:00:10Z"


@pytest.fixture(scope="module")
def long_line(tmp_path_factory):
    """Small files hide the differences between encoders."""
    vault = Vault(tmp_path_factory.mktemp("unpacked"))
    vault.add("line.all", content := line(150, 400))
    assert len(content) > 3 * 10**6
    return content, vault.compress()[0].bytes_out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoder", "level"),
    [*((each, 6) for each in builder.ENCODERS), ("gzip", 9), ("zlib", 1), ("pigz", 1)],
)
def test_a_long_line_costs_little_more_than_unpacked(vault, long_line, encoder, level):
    content, unpacked_bytes = long_line
    vault.add("line.all.gz", builder.by(encoder, content, level))
    (result,) = vault.round_trip()
    assert not result.warnings
    most = {"gzip": 1.01, "zlib": 1.01, "pigz": 1.1, "libdeflate-gzip": 1.5}[encoder]
    assert result.bytes_out <= most * unpacked_bytes


@pytest.mark.parametrize(("level", "memory"), [(2, 8), (3, 9), (4, 7), (5, 8), (7, 8), (8, 9)])
def test_a_setting_that_the_header_does_not_state_is_found(vault, level, memory):
    vault.add("line.all.gz", data := builder.by_zlib(line(30, 200), level, memory))
    vault.round_trip()
    assert vault.archive().index.of_gzip().stored_bytes < len(data) / 200


def test_an_encoder_that_surprises_only_late_is_still_predicted(vault):
    """A flush cuts a match short, long after the first predictions have all held."""
    data = builder.by_zlib(line(60, 200), flush_bytes=200_003)
    vault.add("line.all.gz", data)
    (result,) = vault.round_trip()
    assert not result.warnings
    assert vault.archive().index.of_gzip().stored_bytes < len(data) / 200


@pytest.mark.parametrize(
    "strategy", [zlib.Z_FILTERED, zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE, zlib.Z_FIXED]
)
def test_other_strategies(vault, strategy):
    vault.add(NAME, builder.by_zlib(sound()[1], strategy=strategy))
    vault.round_trip()
    assert vault.archive().is_gzipped


def test_every_format_is_read_inside(vault, tmp_path):
    unpacked = Vault(tmp_path / "unpacked")
    for name, data in specimens.specimens().items():
        if name.endswith(".gz"):
            continue
        unpacked.add(name, data)
        vault.add(f"{name}.gz", builder.by_zlib(data, 0))

    def facts(results):
        found = (result.archives[0].description for result in results)
        return {
            d.members[0].name.removesuffix(".gz"): (d.members[0].format, d.tracks) for d in found
        }

    inside, alone = facts(vault.round_trip()), facts(unpacked.compress())
    assert inside == alone
    assert len({kind for kind, _ in inside.values()}) >= 9


def test_a_name_gives_the_stream_and_time_of_the_file_inside(vault):
    samples, data = sound()
    vault.add(NAME.upper().replace("REC", "rec"), builder.by("gzip", data))
    vault.add("rec_20240101_000010.wav", data)
    assert not any(result.warnings for result in vault.round_trip())
    assert np.array_equal(vault.read_all(), np.tile(samples, (2, 1)))


def test_the_mono_files_of_an_array_are_one_stream(vault):
    samples, _ = sound()
    for channel in 1, 2:
        data = builder.by_zlib(wav(samples // channel))
        vault.add(f"AMAR7.{channel}.20240101T000000Z.wav.gz", data)
    vault.round_trip()
    assert np.array_equal(vault.read_all(), np.hstack([samples, samples // 2]))


def test_a_range_is_served_without_the_corrections(vault, monkeypatch):
    samples, data = sound()
    vault.add(NAME, builder.by_zlib(data))
    vault.compress()
    monkeypatch.delattr(deflate, "join")
    assert np.array_equal(vault.read(START, END), samples)


def test_pings_are_those_of_the_line_unpacked(vault, tmp_path):
    unpacked = Vault(tmp_path / "unpacked")
    unpacked.add("line.all", line())
    vault.add("line.all.mb58.gz", builder.by_zlib(line()))
    unpacked.compress(), vault.compress()
    assert vault.streams().keys() == unpacked.streams().keys()
    assert all_pings(vault) == all_pings(unpacked)


@pytest.mark.slow
@pytest.mark.usefixtures("small_segments")
@pytest.mark.parametrize("part_bytes", [1 << 24, 20_000])
@pytest.mark.parametrize("kind", ["members", "blocks", "sound", "wide"])
def test_many_segments_in_one_task_or_shared_out(vault, kind, part_bytes):
    content = {
        "sound": sound()[1],
        "wide": wav(np.tile(sound()[0][:4000], 20) // np.arange(1, 21, dtype="i2")),
    }
    content = content.get(kind) or line(40, 100)
    if kind == "members":
        chunks = (content[at : at + 3000] for at in range(0, len(content), 3000))
        data = b"".join(map(builder.by_zlib, chunks)) + bytes(50_000)
    else:
        data = builder.by_zlib(content, memory=3)
    vault.add(NAME, data)
    (result,) = vault.round_trip(part_bytes=part_bytes)
    assert not result.warnings
    archive = vault.archive()
    assert len(archive.index.of_gzip()) > 10
    for wanted in range(1), range(9000, 15_000), range(len(data) - 5, len(data)):
        chunks = Rebuilder(archive, refuse_loss(archive), threads=2).member(0, wanted)
        assert b"".join(chunks) == data[wanted.start : wanted.stop]


def test_workers_share_a_large_file_in_a_bucket(far_s3, monkeypatch):
    def as_sent_to_workers(plan, shares, flow=sharing.flow):
        sent.append(len(shares))
        return flow(*pickle.loads(pickle.dumps((plan, shares))))

    sent, data = [], builder.by_zlib(sound(11_000_000)[1], 0)
    monkeypatch.setattr(sharing, "flow", as_sent_to_workers)
    far_s3.put(f"raw/{NAME}", data)
    raw, archives, back = (f"{far_s3.bucket}/{folder}/" for folder in ("raw", "hva", "back"))
    (result,) = run("compress", raw, archives, part_bytes=2 << 20)
    assert (result.error, result.warnings) == (None, ())
    assert sent[0] > 1
    assert result.bytes_out < 0.8 * len(data)
    run("decompress", archives, back)
    assert far_s3.get(f"back/{NAME}") == data


def test_the_gzip_file_can_be_opened_in_place(vault):
    vault.add("line.all.gz", data := builder.by_zlib(line()))
    vault.compress()
    with hydrovault.open(vault.archives) as archives, archives.open_file("line.all.gz") as file:
        file.seek(1000)
        assert file.read() == data[1000:]


@pytest.mark.parametrize("count", [80_000, 4_400_000], ids=["whole", "sampled"])
def test_a_dry_run_foresees_the_size(vault, count):
    vault.add(NAME, builder.by_zlib(sound(count)[1], 1))
    (foreseen,), (made,) = vault.compress(dry_run=True), vault.compress()
    assert foreseen.bytes_out == pytest.approx(made.bytes_out, rel=0.1)


def test_a_named_codec_is_for_the_content_and_never_loses(vault):
    vault.add(NAME, builder.by_zlib(sound()[1]))
    vault.round_trip(codec=choose_codec("lp-rice", {}))
    assert {frame.codec for frame in vault.archive().index} >= {CodecId.LP, CodecId.DEFLATE}
    shutil.rmtree(vault.archives)
    (result,) = vault.round_trip(codec=choose_codec("wave", {"loss": 3}))
    assert "cannot be made lossy" in " ".join(result.warnings)


def test_a_file_that_would_be_no_smaller_is_kept_as_it_is(vault):
    period = np.random.default_rng(0).integers(-30_000, 30_000, (5000, 1), np.int16)
    vault.add(NAME, data := builder.by_zlib(wav(np.tile(period, (30, 1)))))
    for results in vault.compress(dry_run=True), vault.round_trip():
        assert "no smaller" in " ".join(results[0].warnings)
        assert results[0].bytes_out < len(data) + 600
    assert vault.archive().description.members[0].format is FormatId.PLAIN


def test_real_files_under_each_encoder(vault, corpus):
    paths = [p for p in sorted((corpus / "sonar").rglob("*")) if p.suffix in (".all", ".kmall")]
    paths = [path for path in paths if 100_000 < path.stat().st_size < 1_500_000][:4]
    assert len(paths) == 4
    for path, encoder in zip(paths, builder.ENCODERS, strict=True):
        vault.add(f"{encoder}/{path.name}.gz", builder.by(encoder, path.read_bytes()))
    assert all(result.bytes_out < 0.9 * result.bytes_in for result in vault.round_trip())
