import io

import httpx
import numpy as np
import pytest
import soundfile
from sqlalchemy import text

import hydrovault
from hydrovault.errors import DamagedDataError
from tests.support.catalogs import add_stream
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, Vault
from tests.support.wavs import noise, wav

RATE = 1000
SAMPLES = noise(60 * RATE, 3)
SAMPLES[20 * RATE : 30 * RATE] = SAMPLES[40 * RATE : 50 * RATE] = 0


def at(second):
    return f"2024-01-01T00:{second // 60:02}:{second % 60:02}Z"


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def served(request, tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("served"))
    for second in (0, 10, 30, 50):
        recorded = SAMPLES[second * RATE : (second + 10) * RATE]
        vault.add(f"north/2024/01/rec_20240101_0000{second:02}.wav", wav(recorded, RATE))
    vault.add(f"south/{NAME}", wav(noise(RATE), RATE))
    vault.add("south/rec_20240101_000001.wav", wav(noise(RATE), 2 * RATE))
    is_sqlite = request.param == "sqlite"
    database = None if is_sqlite else request.getfixturevalue("postgres").new_database()
    with running(vault, database=database, max_gap_bytes=10**6) as api:
        api.run()
        yield api


def test_streams_are_listed(served):
    north, south = served.all("/v1/streams", limit=1)
    assert north == served.json("/v1/streams/north.rec")
    assert (north["kind"], north["start"], north["end"]) == ("audio", at(0), at(60))
    assert (north["rate_hz"], north["channels"], north["sample_type"]) == (RATE, 3, "int16")
    assert south["id"] == "south.rec"


def test_streams_have_one_order_whatever_the_databases_language(vault, postgres):
    names = ["AMAR7", "Zulu", "a-z", "a.b", "a_a", "north"]
    with running(vault, database=postgres.new_database()) as api:
        with api.service.database.writing() as session:
            session.execute(text('ALTER TABLE streams ALTER id TYPE text COLLATE "en-x-icu"'))
        for name in names:
            add_stream(api.service, name, spans=1, runs=1)
        assert [stream["id"] for stream in api.all("/v1/streams", limit=2)] == names


@pytest.mark.parametrize("query", [{}, {"min_gap": 3}, {"start": at(5)}])
def test_pages_of_availability_lose_no_span_where_rates_overlap(api, vault, query):
    for second, seconds, rate in (
        (0, 12, 1000),
        (2, 1, 2000),
        (4, 2, 500),
        (5, 2, 2000),
        (9, 1, 500),
    ):
        vault.add(f"rec_20240101_0000{second:02}.wav", wav(noise(seconds * rate), rate))
    api.run()
    whole = api.all("/v1/streams/rec/availability", **query)
    assert len(whole) == (4 if query else 5)
    assert api.all("/v1/streams/rec/availability", limit=1, **query) == whole


def test_availability_joins_files_but_never_across_a_gap(served):
    def spans(**query):
        listed = served.all("/v1/streams/north.rec/availability", **query)
        return [(span["start"], span["end"]) for span in listed]

    assert spans() == spans(limit=1) == [(at(0), at(20)), (at(30), at(40)), (at(50), at(60))]
    assert spans(start=at(15), end=at(35)) == [(at(15), at(20)), (at(30), at(35))]
    assert spans(start=at(20), end=at(30)) == []


@pytest.mark.parametrize("query", [{}, {"format": "flac"}])
def test_a_range_crosses_files_and_gaps(served, query):
    answer = served.audio("north.rec", at(5), at(35), channels="2,0", **query)
    assert answer.headers["Content-Type"] == f"audio/{query.get('format', 'wav')}"
    assert answer.headers["Hydrovault-Gap-Samples"] == str(10 * RATE)
    assert answer.headers["Hydrovault-Start"] == at(5)
    samples, rate = soundfile.read(io.BytesIO(answer.content), dtype="int16")
    assert rate == RATE
    np.testing.assert_array_equal(samples, SAMPLES[5 * RATE : 35 * RATE, [2, 0]])
    assert len(served.get(answer.links["describedby"]["url"]).json()["items"]) == 2


@pytest.mark.parametrize(
    "start", ["2024-01-01%2000:00:00", "2024-01-01T02:00:00+02:00", "2024-01-01"]
)
def test_times_as_people_type_them(served, start):
    answer = served.get(f"/v1/streams/north.rec/audio?start={start}&end={at(1)}&format=npy")
    np.testing.assert_array_equal(np.load(io.BytesIO(answer.content)), SAMPLES[:RATE])


@pytest.mark.parametrize(
    ("stream", "start", "end", "query", "status", "cause"),
    [
        ("north.rec", at(5), at(1), {}, 422, "is before start"),
        ("north.rec", "noon", at(1), {}, 422, "start 'noon'"),
        ("north.rec", at(0), at(1), {"channels": "0;1"}, 422, "write it as 0,2"),
        ("north.rec", at(0), at(1), {"channels": "3"}, 422, "no channel 3"),
        ("north.rec", at(0), at(1), {"format": "mp3"}, 422, "format"),
        ("north.rec", at(0), at(600), {}, 422, "max_gap_bytes"),
        ("north.rec", at(21), at(29), {}, 404, f"ends at {at(20)} and after it starts at {at(30)}"),
        ("north.rec", at(0), at(25), {"gaps": "error"}, 409, at(20)),
        ("south.rec", at(0), at(2), {}, 409, at(1)),
        ("west.rec", at(0), at(1), {}, 404, "no stream"),
    ],
)
def test_refusals_name_their_cause(served, stream, start, end, query, status, cause):
    assert_problem(served.audio(stream, start, end, **query), status, cause)


def test_damage_is_never_served_as_good(api, vault):
    vault.add(NAME, wav(noise(2_000_000), 100_000))
    api.run()
    last, path = list(vault.archive().index)[-1], vault.archives / f"{NAME}.hva"
    with open(path, "r+b") as file:
        file.seek(last.stop - 8)
        file.write(b"damaged!")
    assert_problem(api.audio("rec", at(19), at(20)), 500, "is damaged")
    with hydrovault.Client(str(api.base_url)) as client, pytest.raises(DamagedDataError):
        client.audio("rec", at(19), at(20))
    for format_name in ("wav", "flac"):
        with pytest.raises(httpx.RemoteProtocolError):
            api.audio("rec", START, at(20), format=format_name)


def test_an_archive_replaced_behind_the_service_is_noticed(api, vault):
    vault.add(NAME, wav(noise(1000)))
    api.run()
    assert len(api.samples("rec", START, "2024-01-01T00:00:00.1")) == 800
    vault.add(NAME, wav(noise(1000, seed=1)))
    vault.compress(overwrite=True)
    assert_problem(api.audio("rec", START, at(1)), 409, "has been replaced")
    api.run("index", "archive", None)
    np.testing.assert_array_equal(api.samples("rec", START, at(1))[:1000], noise(1000, seed=1))


def test_a_good_copy_put_back_is_served_at_once(api, vault):
    samples, late = noise(3_000_000), ("2024-01-01T00:06:00Z", "2024-01-01T00:06:01Z")
    vault.add(NAME, wav(samples))
    api.run()
    good = (path := vault.archives / f"{NAME}.hva").read_bytes()
    for _ in ("before its index is cached", "after"):
        path.write_bytes(good[: len(good) // 2])
        assert_problem(api.audio("rec", *late), 500, "is damaged")
        path.write_bytes(good)
        np.testing.assert_array_equal(api.samples("rec", *late), samples[2_880_000:2_888_000])


def test_an_array_forgets_a_channel_whose_last_file_has_left(api, vault):
    for channel, year in (1, 2023), (2, 2024), (3, 2024):
        vault.add(f"AMAR7.{channel}.{year}0101T000000Z.wav", wav(noise(8000, seed=channel)))
    api.run()
    stray = next(file for file in api.all("/v1/files") if "2023" in file["name"])
    api.patch(f"/v1/files/{stray['id']}", json={"stream": "bench"})
    assert api.json("/v1/streams/AMAR7")["channel_tags"] == ["2", "3"]
    np.testing.assert_array_equal(api.samples("AMAR7", START, at(1))[:, :1], noise(8000, seed=2))


@pytest.mark.parametrize("order", [1, -1], ids=["exact first", "lossy first"])
def test_a_stream_with_an_exact_and_a_lossy_copy_is_exact(api, vault, order):
    vault.add(NAME, wav(noise(8000)))
    for options in [{}, {"codec": "wave", "codec_options": {"loss": 2}}][::order]:
        api.run(**options)
    assert api.json("/v1/streams/rec")["lossy"] is None
    assert hydrovault.open(vault.archives).stream("rec").lossy is None


def test_every_reader_warns_of_an_overlap(api, vault):
    for second in (0, 2):
        vault.add(f"rec_20240101_00000{second}.wav", wav(noise(500, seed=second), rate=100))
    api.run()
    with hydrovault.Client(str(api.base_url)) as client:
        for reader in client, hydrovault.open(vault.archives):
            with pytest.warns(RuntimeWarning, match=r"overlaps .* by 3 s in stream rec, and") as w:
                reader.audio("rec", START, at(5))
            assert [warning.filename for warning in w] == [__file__]
