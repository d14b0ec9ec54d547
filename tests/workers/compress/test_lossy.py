"""Lossy archives: asked for by name, bounded, marked everywhere, and never taken for the source."""

import hashlib
import io
import struct
from dataclasses import dataclass

import numpy as np
import pytest
import soundfile

from hydrovault.codecs import samples as sample_codecs
from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.formats.base import ParserError
from hydrovault.simulate import cruise
from hydrovault.workers.compress.encoding import Encoder
from hydrovault.workers.results import Outcome
from tests.formats.sonar.archiving import archive
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.service import assert_problem, job_request
from tests.support.vault import NAME, START, archives_in, files_in
from tests.support.wavs import noise, wav

SAMPLES = noise(8000, 2)
END = "2024-01-01T00:00:01Z"
LINE = cruise.Line(start_ns=1_704_067_200 * 10**9, pings=2, beams=17)


def sound_file(samples, kind, subtype="PCM_16"):
    soundfile.write(data := io.BytesIO(), samples, 8000, subtype, format=kind)
    return data.getvalue()


def sound_in(data):
    return {"samples": soundfile.read(io.BytesIO(data), dtype="int16")[0].astype(int)}


def pings_in(data):
    archived = archive(data)
    assert not archived.warnings
    return archived.arrays()


@dataclass(frozen=True)
class Case:
    name: str
    data: bytes
    codec: str
    options: dict
    bound: str
    moves: dict
    """The arrays that may change, and by how much."""

    @property
    def choice(self):
        return choose_codec(self.codec, self.options)

    @property
    def lossy_name(self):
        return self.name.replace(".", ".lossy.")

    def check(self, data):
        read = sound_in if self.codec == "wave" else pings_in
        self.check_arrays(read(self.data), read(data))

    def check_arrays(self, exact, found):
        for name, values in exact.items():
            if name in self.moves:
                assert np.abs(found[name] - values).max() == pytest.approx(self.moves[name], 1e-3)
            else:
                np.testing.assert_array_equal(found[name], values)


def sound_case(name, data):
    bound = "samples within 4 of their int16 values"
    return Case(name, data, "wave", {"loss": 3}, bound, {"samples": 4})


def kmwcd(phase_bits):
    return b"".join(cruise.kmwcd(LINE, phase_bits=phase_bits))


WAV = sound_case(NAME, wav(SAMPLES))
AIFF = sound_case(NAME.replace("wav", "aif"), sound_file(SAMPLES, "AIFF"))
WCD = Case(
    "line.wcd", b"".join(cruise.wcd(LINE)), "beam-2019", {"amplitude_loss": 2, "phase_loss": 3},
    "amplitudes within 1 dB", {"amplitude_db": 1},
)  # fmt: skip
PHASE = Case(
    "line.kmwcd", kmwcd(8), "beam", {"phase_loss": 2},
    "8-bit phases within 2.8125 degrees", {"phase_deg": 2.8125},
)  # fmt: skip
AMPLITUDE = Case(
    "line.kmwcd", kmwcd(16), "beam", {"amplitude_loss": 1},
    "amplitudes within 0.5 dB", {"amplitude_db": 0.5},
)  # fmt: skip
BOTH = Case(
    "line.kmwcd", kmwcd(16), "beam", {"amplitude_loss": 3, "phase_loss": 8},
    "amplitudes within 2 dB; 16-bit phases within 1.28 degrees",
    {"amplitude_db": 2, "phase_deg": 1.28},
)  # fmt: skip


def each(*cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: f"{case.name} {case.options}")


def manifests(vault):
    return b"".join(path.read_bytes() for path in vault.archives.glob("*.sha256"))


@each(WAV, AIFF, WCD, PHASE, AMPLITUDE, BOTH)
def test_the_error_is_bounded_and_the_archive_says_so(vault, case):
    vault.add(case.name, case.data)
    (result,) = vault.compress(codec=case.choice)
    assert (result.outcome, result.warnings) == (Outcome.SUCCESSFUL, ())
    assert list(archives_in(vault.archives)) == [f"{case.name}.lossy.hva"]
    opened = vault.archive()
    assert opened.description.lossy == case.bound
    assert any(CodecId(codec).label.endswith("lossy") for codec in opened.index.rows["codec"])

    for (result,) in vault.verify(), vault.restore():
        assert result.outcome is Outcome.SUCCESSFUL
        assert case.bound in result.warnings[0]
    ((name, data),) = files_in(vault.restored).items()
    assert (name, len(data)) == (case.lossy_name, len(case.data))
    case.check(data)

    (exact,) = vault.compress(codec=choose_codec(case.codec, {}))
    assert opened.ref.size < exact.bytes_out


def test_changed_datagrams_have_valid_checksums():
    data, changed = archive(WCD.data, codec=WCD.codec, **WCD.options).restored, 0
    while data:
        size = 4 + int.from_bytes(data[:4], "little")
        datagram, data = data[:size], data[size:]
        assert struct.unpack("<BH", datagram[-3:]) == (3, sum(datagram[5:-3]) % 65536)
        changed += datagram not in WCD.data
    assert changed == LINE.pings


@pytest.mark.parametrize(("dtype", "bits"), [("uint8", 8), ("int32", 24), ("int32", 32)])
def test_full_scale_samples_of_any_width_keep_the_bound_in_parts(vault, dtype, bits):
    low = 0 if dtype == "uint8" else -(2 ** (bits - 1))
    samples = noise(3000, 20, dtype, bits=bits)
    samples[:2] = [[low], [low + 2**bits - 1]]
    vault.add(NAME, wav(samples, bits=bits))
    (result,) = vault.compress(codec=choose_codec("wave", {"loss": 5}), part_bytes=20_000)
    assert not result.warnings
    assert np.abs(vault.read_all().astype(int) - samples).max() == 16
    assert vault.restore(part_bytes=20_000)[0].outcome is Outcome.SUCCESSFUL


@each(WAV, AMPLITUDE)
def test_nothing_is_lost_without_a_level_above_zero(vault, case):
    vault.add(case.name, case.data)
    vault.round_trip(codec=choose_codec(case.codec, dict.fromkeys(case.options, 0)))
    assert list(archives_in(vault.archives)) == [f"{case.name}.hva"]


@pytest.mark.parametrize(
    ("data", "case"),
    [
        (wav(noise(500, dtype="float32")), WAV),
        (sound_file(SAMPLES, "FLAC"), WAV),
        (WCD.data, WAV),
        (WCD.data, PHASE),
        (WAV.data, AMPLITUDE),
        (b"".join(cruise.kmall(LINE)), AMPLITUDE),
    ],
    ids=["floats", "flac", "sonar", "no phase", "sound", "soundings"],
)
def test_a_file_that_cannot_be_made_lossy_stays_exact(vault, data, case):
    vault.add(NAME, data)
    (result,) = vault.round_trip(codec=case.choice)
    assert "does not suit" in result.warnings[0]
    assert list(archives_in(vault.archives)) == [f"{NAME}.hva"]


@each(WAV, WCD)
def test_a_lossy_archive_is_not_done_for_a_lossless_job(vault, case):
    vault.add(case.name, case.data)
    outcomes = [vault.compress(codec=case.choice)[0].outcome for _ in range(2)]
    outcomes += [vault.compress()[0].outcome for _ in range(2)]
    assert outcomes == [Outcome.SUCCESSFUL, Outcome.SKIPPED] * 2
    vault.restore()
    restored = files_in(vault.restored)
    assert restored.keys() == {case.name, case.lossy_name}
    assert restored[case.name] == case.data


def test_renaming_a_lossy_archive_does_not_make_it_exact(vault):
    vault.add(NAME, WAV.data)
    vault.compress(codec=WAV.choice)
    (vault.archives / f"{NAME}.lossy.hva").rename(vault.archives / f"{NAME}.hva")
    (result,) = vault.compress()
    assert result.outcome is Outcome.FAILED
    assert "another level of loss" in result.error
    vault.restore()
    assert list(files_in(vault.restored)) == [WAV.lossy_name]


def test_another_level_does_not_count_as_done(vault):
    vault.add(NAME, WAV.data)
    vault.compress(codec=WAV.choice)
    assert "another level" in vault.compress(codec=choose_codec("wave", {"loss": 1}))[0].error


def test_a_frame_past_its_bound_is_not_kept(vault, monkeypatch):
    encode, coarser = sample_codecs.encode_frame, choose_codec("wave", {"loss": 4})
    monkeypatch.setattr(sample_codecs, "encode_frame", lambda samples, _: encode(samples, coarser))
    vault.add(NAME, WAV.data)
    assert "kept under zstd" in vault.compress(codec=WAV.choice)[0].warnings[0]
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


@pytest.mark.slow
def test_the_command_line_marks_everything(vault, tmp_path):
    vault.add(NAME, WAV.data)
    vault.add("notes.txt", b"calm sea")
    done = hydrovault("compress", vault.raw, vault.archives, "--codec=wave", "--option=loss=3")
    assert WAV.bound in done.stderr
    assert manifests(vault).decode() == f"{hashlib.sha256(b'calm sea').hexdigest()}  notes.txt\n"

    facts = hydrovault_json("info", vault.archives)
    assert [archive["lossy"] for archive in facts["archives"]] == [None, WAV.bound]
    assert facts["streams"][0]["spans"][0]["lossy"] == WAV.bound

    out = tmp_path / "range.wav"
    done = hydrovault("extract", vault.archives, "--start", START, "--end", END, "-o", out)
    assert WAV.bound in done.stderr
    WAV.check(out.read_bytes())

    assert WAV.bound in hydrovault("decompress", vault.archives, vault.raw).stderr
    assert (vault.raw / NAME).read_bytes() == WAV.data
    WAV.check((vault.raw / WAV.lossy_name).read_bytes())


@pytest.mark.slow
@each(WAV, BOTH)
def test_the_service_marks_every_answer_until_an_exact_archive_exists(api, vault, case):
    vault.add(case.name, case.data)
    job = api.run(codec=case.codec, codec_options=case.options)
    assert job["status"] == "successful"
    assert case.bound in str(api.items(job))
    assert case.name not in api.get(f"/v1/jobs/{job['id']}/manifest").text
    assert not manifests(vault)

    (file,), (stream,) = api.all("/v1/files"), api.all("/v1/streams")
    base = f"/v1/streams/{stream['id']}"
    assert file["lossy"] == api.all(f"{base}/availability")[0]["lossy"] == case.bound
    route, picture = ("audio", "spectrogram") if case is WAV else ("pings", "echogram")
    wanted = {"start": START, "end": END}
    content = api.get(f"/v1/files/{file['id']}/content")
    part = api.get(f"{base}/{route}", params=wanted)
    for answer in content, part:
        assert answer.headers["Hydrovault-Lossy"] == case.bound
        assert ".lossy." in answer.headers["Content-Disposition"]
        case.check(answer.content)
    assert file["sha256"] not in content.headers["ETag"]
    drawn = api.get(f"{base}/{picture}.png", params=wanted)
    assert drawn.status_code == 200, drawn.text
    assert drawn.headers["Hydrovault-Lossy"] == case.bound
    if case is BOTH:
        arrays = api.get(f"{base}/pings", params=wanted | {"format": "npz"}).content
        assert np.load(io.BytesIO(arrays))["lossy"] == case.bound

    assert api.run("decompress", "archive", "restored")["status"] == "successful"
    assert list(files_in(vault.restored)) == [case.lossy_name]

    assert api.items(api.run())[0]["status"] == "successful"
    assert case.name in manifests(vault).decode()
    exact = api.get(f"{base}/{route}", params=wanted)
    assert "Hydrovault-Lossy" not in exact.headers
    read = sound_in if case is WAV else pings_in
    np.testing.assert_equal(read(exact.content), read(case.data))


def test_the_service_refuses_a_level_out_of_range(api):
    request = job_request(codec="beam", codec_options={"amplitude_loss": 8})
    assert_problem(api.post("/v1/jobs", json=request), 422, "from 0 to 7")
    assert not api.all("/v1/jobs")


def test_a_lossy_job_whose_parser_fails_overwrites_no_exact_archive(vault, monkeypatch):
    for channel in (1, 2):
        vault.add(f"AMAR7.{channel}.20240101T000000Z.wav", wav(noise(800, seed=channel)))
    vault.compress()
    before, frames = archives_in(vault.archives), Encoder.frames

    def failing(encoder, *arguments):
        if encoder.is_lossy:
            raise ParserError("on purpose")
        return frames(encoder, *arguments)

    monkeypatch.setattr(Encoder, "frames", failing)
    vault.compress(codec=choose_codec("wave", {"loss": 5}), overwrite=True)
    assert before.items() <= archives_in(vault.archives).items()
