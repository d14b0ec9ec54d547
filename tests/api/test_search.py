"""The filters on streams and files, and each store's totals, in both databases."""

import pytest

import hydrovault
from hydrovault.errors import InvalidRequestError
from hydrovault.query.positions import position_of
from hydrovault.service.tokens import Scope
from hydrovault.simulate.cruise import Line, write_cruise
from hydrovault.times import parse_time
from tests.support.catalogs import add_stream
from tests.support.service import assert_problem, running
from tests.support.vault import Vault, archives_in, files_in
from tests.support.wavs import noise, wav

PLACES = {
    "fiji.rec": {"position": [-17.5, 179.5], "site": "Suva 100%"},
    "north.rec": {"position": "48.4N 126.2W", "site": "Бухта Север"},
    "samoa.rec": {"latitude": -14, "longitude": 188, "site": "Apia_2"},
}
FIJI, NORTH, SAMOA = PLACES
NORTH_FILES = [f"rec_20240101_00000{second}.wav" for second in (0, 3)]
ARRAY = [f"AMAR7.{channel}.20230101T000000Z.wav" for channel in (1, 2)]


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def api(request, tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("search"))
    others = ["fiji/rec_20240201_000000.wav", "samoa/rec_20240301_000000.wav", *ARRAY]
    for seed, path in enumerate([*(f"north/{name}" for name in NORTH_FILES), *others]):
        vault.add(path, wav(noise(8000, seed=seed)))
    for name in ("100%.txt", "a_b.txt", "axb.txt", "ÉTÉ\\1.txt"):
        vault.add(f"notes/{name}", name.encode())
    write_cruise(vault.raw / "cruise", Line(parse_time("2025-01-01"), pings=4, beams=8), lines=1)
    settings = {}
    if request.param == "postgresql":
        settings["database"] = request.getfixturevalue("postgres").new_database()
    with running(vault, **settings) as api:
        assert api.run()["status"] == "successful"
        for stream, metadata in PLACES.items():
            assert api.patch(f"/v1/streams/{stream}", json={"metadata": metadata}).is_success
        api.vault, api.client = vault, hydrovault.Client(str(api.base_url))
        api.local = hydrovault.open(vault.archives)
        with api.client:
            yield api


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ({"kind": "AUDIO"}, ["AMAR7", FIJI, NORTH, SAMOA]),
        ({"start": "2024-02-01", "end": "2024-12-01"}, [FIJI, SAMOA]),
        ({"end": "2024-01-01"}, ["AMAR7"]),
        ({"start": "2024-01-01T00:00:01", "end": "2024-01-01T00:00:03"}, []),  # Its gap.
        ({"start": "2024-01-01T00:00:01", "end": "2024-01-01T00:00:03.1"}, [NORTH]),
        ({"q": "amar"}, ["AMAR7"]),
        ({"q": "БУХТА rec"}, [NORTH]),
        ({"q": "%"}, [FIJI]),
        ({"q": "a_2"}, [SAMOA]),
        ({"q": "site"}, []),
        ({"bbox": "-130,45,-120,50"}, [NORTH]),
        ({"bbox": "-126.2,48.4,-126.2,48.4"}, [NORTH]),
        ({"bbox": "170,-20,-170,0"}, [FIJI, SAMOA]),
        ({"bbox": "170,-20,190,0"}, [FIJI, SAMOA]),
        ({"bbox": "-170,-20,170,0"}, []),
        ({"bbox": "-180,-90,180,90"}, [FIJI, NORTH, SAMOA]),
        ({"bbox": "170,-20,-170,0", "start": "2024-02-15"}, [SAMOA]),
    ],
)
def test_streams_are_found_alike_by_every_reader(api, search, expected):
    assert [each["id"] for each in api.all("/v1/streams", limit=1, **search)] == expected
    for reader in (api.client, api.local):
        assert [each.id for each in reader.streams(**search)] == expected


def test_a_stream_has_its_kind_and_position(api):
    assert {each.kind for each in api.client.streams(kind="sonar")} == {"sonar"}
    assert [each.position for each in api.client.streams(bbox=(-180, -15, 0, 90))] == [
        (48.4, -126.2),
        (-14, -172),
    ]
    assert api.json("/v1/streams/AMAR7")["position"] is None


@pytest.mark.parametrize("few_spans", [2000, 1])
@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ({"end": "2024-01-01"}, ARRAY),
        ({"start": "2024-01-01T00:00:00.9", "end": "2024-02-01"}, NORTH_FILES),
        ({"start": "2024-01-01T00:00:01", "end": "2024-01-01T00:00:03"}, []),
        ({"start": "2024-01-01T00:00:01", "stream": NORTH}, NORTH_FILES[1:]),
        ({"start": "1678-01-01", "q": "north/"}, NORTH_FILES),
        ({"q": "amar7.1"}, ARRAY[:1]),
        ({"q": "%"}, ["100%.txt"]),
        ({"q": "a_b"}, ["a_b.txt"]),
        ({"q": "NOTES e\u0301té\\"}, ["ÉTÉ\\1.txt"]),
        ({"q": "\0"}, []),
    ],
)
def test_files_are_found_alike_by_every_reader(api, search, expected, few_spans, monkeypatch):
    monkeypatch.setattr("hydrovault.service.catalog.searching._FEW_SPANS", few_spans)
    assert [each["name"] for each in api.all("/v1/files", limit=1, **search)] == expected
    for reader in (api.client, api.local):
        assert [each.name for each in reader.files(**search)] == expected


@pytest.mark.parametrize(
    ("search", "cause"),
    [
        ({"bbox": "1,2,3"}, "four numbers"),
        ({"bbox": "nan,0,1,1"}, "longitude"),
        ({"bbox": "45,-130,50,-120"}, "latitude"),
        ({"kind": "video"}, "kind"),
        ({"q": "x" * 501}, "characters"),
        ({"start": "2024-02-01", "end": "2024-01-01"}, "before start"),
    ],
)
def test_a_wrong_search_is_refused(api, search, cause):
    assert_problem(api.get("/v1/streams", params=search), 422, cause)
    with pytest.raises(InvalidRequestError, match=cause):
        api.local.streams(**search)


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({"position": "48.40000, -126.20000"}, [48.4, -126.2]),
        ({"position": "[48.4,-126.2]"}, [48.4, -126.2]),
        ({"Position": "17.5° S, 179.5° E"}, [-17.5, 179.5]),
        ({"position": {"lat": 1, "lon": "2"}}, [1, 2]),
        ({"position": [1, 2, -300]}, [1, 2]),
        ({"position": [-126.2, 48.4]}, None),
        ({"position": "10E 20N"}, None),
        ({"position": "48 24 N 126 12 W"}, None),
        ({"position": [True, 10**400]}, None),
        ({"position": "top"}, None),
        ({"latitude": 1}, None),
    ],
)
def test_a_position_is_read_or_left_alone(metadata, expected):
    assert position_of(metadata) == expected


def test_a_stores_totals_are_those_of_its_files(api):
    sources, archives = files_in(api.vault.raw), archives_in(api.vault.archives)
    sizes = [len(data) for key, data in archives.items() if key.endswith(".hva")]
    stores = {store.name: store.totals for store in api.client.stores()}
    totals, source_bytes = stores["archive"], sum(map(len, sources.values()))
    assert (totals.files, totals.archives) == (len(sources), len(sizes))
    assert (totals.source_bytes, totals.archive_bytes) == (source_bytes, sum(sizes))
    assert totals.saving == 1 - sum(sizes) / source_bytes
    assert (stores["raw"].files, stores["raw"].saving) == (0, None)


def test_totals_follow_the_catalog_and_are_kept_from_limited_callers(vault, monkeypatch):
    def files():
        return api.all("/v1/stores")[0]["totals"]["files"]

    vault.add("a.txt", b"a")
    with running(vault, public_read=True) as api:
        limited = api.service.tokens.create("partner", Scope.READ, ["rec"])[1]
        assert_problem(api.get("/v1/stores"), 401)
        assert_problem(api.get("/v1/stores", headers={"Authorization": f"Bearer {limited}"}), 403)
        api.headers["Authorization"] = f"Bearer {api.service.tokens.create('all', Scope.WRITE)[1]}"
        api.run()
        api.run(overwrite=True)
        assert files() == 1
        api.run("rm", "archive", None)
        assert files() == 0
        monkeypatch.setattr("hydrovault.service.catalog.totals._MANY_ARCHIVES", 2)
        add_stream(api.service, "long", 2, runs=1)
        assert files() == 2
        api.run()
        assert files() == 2  # A large catalog is not summed up anew for each request.
