"""Range, HEAD and ETag on audio, and the outside programs that rely on them."""

import gc
import io
import json
import subprocess
import threading

import numpy as np
import pytest
import soundfile

from hydrovault.archive.payloads import PayloadCoder
from tests.support.programs import require
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, Vault
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

RATE = 48_000
SAMPLES = noise(60 * RATE, 2)
SAMPLES[30 * RATE : 35 * RATE] = 0
WHOLE = {"start": START, "end": "2024-01-01T00:01:00Z"}
AUDIO = "/v1/streams/rec/audio"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("seeking"))
    vault.add(NAME, wav(SAMPLES[: 30 * RATE], RATE))
    vault.add("rec_20240101_000035.wav", wav(SAMPLES[35 * RATE :], RATE))
    vault.add(f"odd/{NAME}", wav(noise(1001, dtype="int32", bits=24), 1000, bits=24))
    with running(vault) as api:
        api.run()
        yield api


@pytest.fixture
def decoded(monkeypatch):
    """The first sample of every frame that is decoded."""
    firsts, samples = [], PayloadCoder.samples

    def counting(self, extent, *rest):
        firsts.append(extent.first_sample)
        return samples(self, extent, *rest)

    monkeypatch.setattr(PayloadCoder, "samples", counting)
    return firsts


def get(api, headers=None, path=AUDIO, **query):
    return api.get(path, params=WHOLE | query, headers=headers)


@pytest.mark.parametrize("query", [{}, {"format": "npy"}, {"rate": 4410}, {"channels": "1"}])
def test_a_range_is_that_slice_of_the_whole_answer(served, query):
    whole = get(served, **query).content
    size = len(whole)
    edges = np.sort(np.random.default_rng(0).integers(size, size=(4, 2))).tolist()
    for first, last in [(0, 0), (10, 43), (43, 45), (size // 2 - 7, size // 2 + 999), *edges]:
        part = get(served, {"Range": f"bytes={first}-{last}"}, **query)
        assert part.status_code == 206
        assert part.headers["Content-Range"] == f"bytes {first}-{last}/{size}"
        assert part.content == whole[first : last + 1]


def test_a_range_reaches_the_padding_after_an_odd_number_of_bytes(served):
    odd = {"path": "/v1/streams/odd.rec/audio", "end": "2024-01-01T00:00:01.001Z"}
    whole = get(served, **odd).content
    assert len(whole) == 44 + 3003 + 1
    for count in (1, 2, 5):
        assert get(served, {"Range": f"bytes=-{count}"}, **odd).content == whole[-count:]


@pytest.mark.parametrize("query", [{}, {"rate": 8000}])
def test_a_range_decodes_only_its_frames(served, decoded, query):
    size = len(get(served, **query).content)
    assert len(decoded) > 6
    decoded.clear()
    get(served, {"Range": f"bytes={size // 4}-{size // 4 + 99}"}, **query)
    assert 1 <= len(decoded) <= 2


@pytest.mark.parametrize("query", [{}, {"rate": 8000}, {"format": "flac"}])
def test_head_and_a_cached_answer_decode_nothing(served, decoded, query):
    head = served.head(AUDIO, params=WHOLE | query)
    cached = get(served, {"If-None-Match": f'"other", W/{head.headers["ETag"]}'}, **query)
    assert (head.status_code, cached.status_code, decoded) == (200, 304, [])
    full = get(served, **query)
    for name in ("ETag", "Content-Length", "Content-Disposition", "Hydrovault-Gap-Samples"):
        assert head.headers.get(name) == full.headers.get(name)


def test_an_unsatisfiable_range_is_refused(served):
    size = served.head(AUDIO, params=WHOLE).headers["Content-Length"]
    answer = get(served, {"Range": f"bytes={size}-"})
    assert_problem(answer, 416, size)
    assert answer.headers["Content-Range"] == f"bytes */{size}"


def test_flac_says_that_it_takes_no_range(served):
    answer = get(served, {"Range": "bytes=5-9"}, format="flac", end="2024-01-01T00:00:01Z")
    assert (answer.status_code, answer.headers["Accept-Ranges"]) == (200, "none")


def test_each_question_has_its_own_etag(served):
    queries = [{}, {"channels": "1,0"}, {"format": "npy"}, {"rate": 8000}, {"rate": 4000}]
    assert len({served.head(AUDIO, params=WHOLE | q).headers["ETag"] for q in queries}) == 5


@pytest.mark.parametrize("route", ["audio?", "audio?rate=500&", "spectrogram.png?"])
def test_the_etag_follows_late_files_and_corrections(api, vault, route):
    url = f"/v1/streams/rec/{route}start={START}&end=2024-01-01T00:00:03Z"
    vault.add(NAME, wav(noise(1000), 1000))
    api.run()
    first = api.get(url).headers["ETag"]

    vault.add("rec_20240101_010000.wav", wav(noise(1000, seed=1), 1000))
    api.run()
    assert api.get(url, headers={"If-None-Match": first}).status_code == 304

    vault.add("rec_20240101_000002.wav", wav(noise(1000, seed=2), 1000))
    api.run()
    late = api.get(url, headers={"If-None-Match": first, "If-Range": first, "Range": "bytes=0-9"})
    assert late.status_code == 200
    assert_problem(api.get(url, headers={"If-Match": first}), 412)

    api.patch("/v1/streams/rec", json={"offset": 0.25}).raise_for_status()
    assert len({first, late.headers["ETag"], api.get(url).headers["ETag"]}) == 3


def test_if_range_keeps_a_range_while_the_etag_holds(served):
    etag = served.head(AUDIO, params=WHOLE).headers["ETag"]
    assert get(served, {"If-Range": etag, "Range": "bytes=0-3"}).content == b"RIFF"


def output_of(program, *arguments):
    return subprocess.run([require(program), *arguments], check=True, capture_output=True).stdout


@pytest.mark.parametrize("format_name", ["wav", "flac"])
def test_outside_programs_open_the_answer(served, tmp_path, format_name):
    path = tmp_path / f"answer.{format_name}"
    data = get(served, format=format_name, end="2024-01-01T00:00:02Z").content
    path.write_bytes(data)
    expected = SAMPLES[: 2 * RATE]

    (probed,) = json.loads(output_of("ffprobe", "-show_streams", "-of", "json", path))["streams"]
    assert (probed["sample_rate"], probed["channels"]) == (str(RATE), 2)
    assert probed["duration_ts"] == len(expected)
    assert output_of("sox", path, "-t", "s16", "-") == expected.tobytes()
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(data), dtype="int16")[0], expected)


def test_ffmpeg_seeks_over_http(served):
    def partial_answers():
        lines = served.get("/metrics").text.splitlines()
        return sum(
            float(line.split()[-1]) for line in lines if "_count" in line and '"206"' in line
        )

    before = partial_answers()
    url = str(served.build_request("GET", AUDIO, params=WHOLE).url)
    heard = output_of("ffmpeg", "-ss", "50", "-i", url, "-t", "1", "-f", "s16le", "-")
    assert heard == SAMPLES[50 * RATE : 51 * RATE].tobytes()
    # One request opens the file. Without a second, it would have read its way there.
    wait_for(lambda: partial_answers() >= before + 2)


def test_a_listener_who_hangs_up_leaves_no_threads(api, vault):
    def decoders():
        return {thread for thread in threading.enumerate() if "hydrovault-ahead" in thread.name}

    vault.add(NAME, wav(SAMPLES.repeat(3, axis=0), 3 * RATE))  # More than a socket buffers.
    api.run()
    others = decoders()
    gc.disable()
    try:
        with api.stream("GET", AUDIO, params=WHOLE):
            assert decoders() - others
        wait_for(lambda: not decoders() - others, seconds=30)
    finally:
        gc.enable()
