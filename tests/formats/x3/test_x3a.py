from fractions import Fraction

import numpy as np
import pytest
import soundfile

from hydrovault.codecs.papers.settings import X3_PRESETS, X3Preset
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import FormatId, Run, SampleType, Signal
from hydrovault.query.export import export_audio
from hydrovault.query.export.x3a import audio_chunks
from tests.formats.inspecting import inspected
from tests.formats.x3.builders import START_NS, START_S, sound, x3a_audio, x3a_chunk, x3a_text
from tests.support.vault import START, joined
from tests.support.wavs import wav

NAME = "tag_20240101_000000.x3a"
SAMPLES = sound(1500, 2)
SOURCES = {
    "GI16_15s": "underwater/gi16/GI16_15s.wav",
    "amar4ch_3s_top16bits": "legacy/x3/amar4ch_3s_top16bits.wav",
}


def x3a(*chunks):
    return b"X3ARCHIV" + b"".join(chunks)


def archived(vault, data):
    vault.add(NAME, data)
    (result,) = vault.round_trip()
    return result


def exported(samples, rate_hz=8000, sample_type=SampleType.INT16, blocks=1):
    signal = Signal(Fraction(rate_hz), samples.shape[1], sample_type)
    return joined(export_audio("x3a", signal, len(samples), iter(np.array_split(samples, blocks))))


def after_the_xml(data):
    return data[28 + int.from_bytes(data[14:16]) :]


def test_the_papers_settings_are_read_from_the_xml(vault):
    text = x3a_text(block=50, codes="RICE0,RICE2,RICE3,BFP")
    assert not archived(vault, x3a(text, x3a_audio(SAMPLES, block=50, orders=(0, 2, 3)))).warnings
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_metadata_of_any_length_may_recur(vault):
    note = x3a_chunk(0, b"<EVENT/>.", count=77)
    chunks = (x3a_audio(SAMPLES[:700]), note, x3a_text(), x3a_audio(SAMPLES[700:]), note)
    assert not archived(vault, x3a(x3a_text(), *chunks)).warnings
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_audio_after_a_change_of_rate_is_kept_but_not_served(vault):
    data = x3a(x3a_text(), x3a_audio(SAMPLES), x3a_text(rate=16000), x3a_audio(SAMPLES))
    assert "settings change" in archived(vault, data).warnings[0]
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_unix_times_in_the_headers_are_used():
    found = inspected(x3a(x3a_text(), x3a_audio(SAMPLES, START_S), x3a_audio(SAMPLES, START_S + 9)))
    assert found.layout.stated_time.time_ns == START_NS
    assert found.track.runs == (Run(1500), Run(1500, 9 * 10**9, 1500))


def test_other_numbers_in_the_time_field_are_no_time():
    found = inspected(x3a(x3a_text(), x3a_audio(SAMPLES, 0), x3a_audio(SAMPLES, 1500)))
    assert (found.layout.stated_time, found.track.runs) == (None, (Run(3000),))


@pytest.mark.parametrize("data", [x3a(), x3a(x3a_text()), x3a(x3a_audio(SAMPLES))], ids=len)
def test_an_archive_without_described_audio_is_stored_whole(vault, data):
    assert "no 16-bit audio" in archived(vault, data).warnings[0]


@pytest.mark.parametrize("blocks", [1, 7])
def test_an_export_is_the_toolboxs_chunks_however_it_is_fed(blocks):
    samples = sound(7001, 3)
    expected = b"".join(x3a_audio(samples[at : at + 3333]) for at in range(0, 7001, 3333))
    assert after_the_xml(exported(samples, blocks=blocks)) == expected


def test_an_export_states_its_exact_rate():
    found = inspected(exported(SAMPLES, Fraction("7812.5")))
    assert (found.format, found.warnings) == (FormatId.X3A, [])
    assert found.track.signal == Signal(Fraction("7812.5"), 2, SampleType.INT16)


def test_a_range_query_gives_an_x3a(vault):
    vault.add("rec_20240101_000000.wav", wav(SAMPLES))
    vault.compress()
    answer = vault.answer(START, "2024-01-01T00:00:00.1Z", "x3a")
    assert after_the_xml(joined(answer.download)) == x3a_audio(SAMPLES[:800])


@pytest.mark.parametrize(
    ("channels", "sample_type"), [(1, SampleType.INT24), (256, SampleType.INT16)]
)
def test_what_an_x3a_cannot_hold_is_refused(channels, sample_type):
    with pytest.raises(InvalidRequestError, match="ask for WAV"):
        exported(np.zeros((9, channels), sample_type.dtype), sample_type=sample_type)


@pytest.mark.parametrize("name", SOURCES)
class TestOtherWritersFiles:
    @pytest.fixture
    def samples(self, corpus, name):
        return soundfile.read(corpus / SOURCES[name], dtype="int16", always_2d=True)[0]

    @pytest.mark.parametrize("suffix", ["toolbox.x3a", "pamguard.x3a", "pamguard.sud"])
    def test_they_shrink_come_back_and_decode(self, vault, corpus, name, suffix, samples):
        result = archived(vault, (corpus / f"legacy/x3/{name}.{suffix}").read_bytes())
        assert result.bytes_out <= 0.92 * result.bytes_in
        np.testing.assert_array_equal(vault.read_all(), samples)

    def test_our_chunks_equal_the_toolboxs(self, corpus, name, samples):
        theirs = (corpus / f"legacy/x3/{name}.toolbox.x3a").read_bytes()
        assert after_the_xml(exported(samples)) == after_the_xml(theirs)

    def test_our_chunks_equal_pamguards(self, corpus, name, samples):
        theirs = (corpus / f"legacy/x3/{name}.pamguard.x3a").read_bytes()
        ours = audio_chunks(samples, 1000, X3_PRESETS[X3Preset.PAMGUARD], stream=2)
        assert ours == after_the_xml(theirs)


def test_a_hobby_encoders_sud_is_served(vault, corpus):
    archived(vault, (corpus / "legacy/x3/test_sud.sud").read_bytes())
    assert vault.read_all().shape == (100_000, 1)
