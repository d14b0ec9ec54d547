"""Tokens, and what keeps a stream restricted. `test_every_route` tries what a reader then sees."""

import shutil
import tempfile
from contextlib import contextmanager

import pytest

from hydrovault import Client
from hydrovault.api import server
from hydrovault.api import stores as store_routes
from hydrovault.api.common import TheService
from hydrovault.api.policies import public_data
from hydrovault.service.db.database import DatabaseUnavailableError
from hydrovault.service.queue.finisher import Finisher
from hydrovault.service.tokens import Scope
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.recordings import damage_middle
from tests.support.service import Api, assert_problem, job_request, running, vault_settings
from tests.support.vault import NAME, START
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

LATER = "rec_20240101_000010.wav"
END = "2024-01-01T00:00:01Z"
FOR_LONG = 36_500
RESTRICTIONS = [{"private": True}, {"embargo_days": FOR_LONG}]


@pytest.fixture
def vault(vault):
    for seed, name in enumerate((f"north/{NAME}", f"north/{LATER}", f"south/{NAME}")):
        vault.add(name, wav(noise(8000, seed=seed)))
    vault.add("north/notes.txt", b"48.4 N")
    return vault


@contextmanager
def owned(vault, **settings):
    """The owner's client, which has that of the public as `public`."""
    with running(vault, **{"public_read": True} | settings) as api, Api(api.base_url) as public:
        _, secret = api.service.tokens.create("owner", Scope.WRITE)
        api.headers["Authorization"], api.public, api.secret = f"Bearer {secret}", public, secret
        yield api


def patch(api, path, **changes):
    response = api.patch(f"/v1/{path}", json=changes)
    assert response.status_code == 200, response.text
    return response.json()


def shown(client):
    keys = (file["archive"]["key"].removesuffix(".hva") for file in client.all("/v1/files"))
    return {*keys, *(stream["id"] for stream in client.all("/v1/streams"))}


def shown_after_a_rebuild(vault):
    with owned(vault, data=tempfile.mkdtemp(dir=vault.raw.parent)) as api:
        api.run("index", "archive", None)
        return shown(api.public)


SOUTH = {"south.rec", f"south/{NAME}"}


def test_require_tokens_closes_a_service_that_has_none(vault, monkeypatch):
    with running(vault, require_tokens=True) as api:
        assert_problem(api.post("/v1/jobs", json=job_request()), 401)
        assert_problem(api.get("/v1/streams"), 401)
        assert api.get("/readyz").status_code == 200
    # The guard is shown an address that it takes for a public one, but nothing leaves loopback.
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    server._bind(vault_settings(vault, port=0, require_tokens=True)).close()


def test_token_create_names_its_catalog_and_says_when_that_is_new(tmp_path):
    data, catalog = ("--data", tmp_path / "data"), str(tmp_path / "data" / "catalog.sqlite")
    first, second = (hydrovault("token", "create", "portal", *data).stderr for _ in range(2))
    assert f"{catalog} is a new catalog" in first
    assert catalog in second
    assert "new catalog" not in second
    limited = hydrovault("token", "create", "partner", "--stream", "nrth", *data)
    assert "there is no stream nrth" in limited.stderr
    listed = hydrovault_json("token", "list", *data)["items"]
    assert [token["streams"] for token in listed] == [None, None, ["nrth"]]


def test_a_limited_token_has_its_streams_and_no_more(vault, database_url):
    with owned(vault, public_read=False, database=database_url) as api:
        api.run()
        with Client(str(api.base_url), api.secret) as client:
            stream = client.correct_stream("north.rec", private=True, embargo_days=FOR_LONG)
        assert (stream.private, stream.embargo_days) == (True, FOR_LONG)
        _, secret = api.service.tokens.create("partner", Scope.READ, ["north.rec"])
        api.public.headers["Authorization"] = f"Bearer {secret}"
        assert shown(api.public) == shown(api) - SOUTH
        assert_problem(api.public.audio("south.rec", START, END), 404, "there is no stream")
        assert_problem(api.public.get("/v1/jobs"), 403)
        with pytest.raises(ValueError, match="cannot be limited"):
            api.service.tokens.create("partner", Scope.WRITE, ["north.rec"])


def test_an_embargo_runs_out_and_either_restriction_can_be_lifted(vault, database_url):
    with owned(vault, database=database_url) as api:
        api.run()
        everything, recordings = shown(api), shown(api) - {"north/notes.txt"}
        for changes, expected in (
            ({"embargo_days": FOR_LONG}, SOUTH),
            ({"metadata": {"site": "North"}}, SOUTH),
            ({"embargo_days": 0.5}, recordings),
            ({"private": True, "embargo_days": 0}, SOUTH),
            ({"private": False}, everything),
        ):
            patch(api, "streams/north.rec", **changes)
            assert shown(api.public) == expected, changes
    assert shown_after_a_rebuild(vault) == everything


def test_private_by_default_until_released(vault):
    with owned(vault, private_by_default=True) as api:
        api.run(source="raw:north/notes.txt", target="archive:north")
        assert shown(api.public) == set()
        api.run()
        assert patch(api, "streams/north.rec", offset=1)["private"]
        assert shown(api.public) == set()
        patch(api, "streams/south.rec", private=False)
        assert shown(api.public) == SOUTH


def test_what_a_rebuild_has_found_waits_for_the_rest(vault, monkeypatch):
    with owned(vault) as api:
        api.run()
        patch(api, "streams/north.rec", private=True)
    vault.add("north/rec_20231231_000000.wav", wav(noise(8000)))
    vault.compress()  # A late file, with no settings beside it.
    shutil.rmtree(vault.raw.parent / "data")
    unseen = vault.raw.parent / "unseen"
    unseen.mkdir()
    for path in vault.archives.glob("north/rec_2024*"):
        path.rename(unseen / path.name)
    with owned(vault) as api:
        with monkeypatch.context() as held:
            held.setattr(Finisher, "_due_jobs", lambda _: [])
            job = api.submit("index", "archive", None)
            wait_for(lambda: len(api.all("/v1/files")) == 3)
            assert shown(api.public) == set()
            api.delete(f"/v1/jobs/{job['id']}")
            assert shown(api.public) == set()
        shutil.copytree(unseen, vault.archives / "north", dirs_exist_ok=True)
        api.run("index", "archive", None)
        assert shown(api.public) == SOUTH


@pytest.mark.parametrize("restriction", RESTRICTIONS)
def test_a_file_that_is_moved_to_another_stream_stays_restricted(vault, restriction):
    with owned(vault) as api:
        api.run()
        patch(api, "streams/north.rec", **restriction)
        path = f"files/{api.all('/v1/files', stream='north.rec')[1]['id']}"
        refusal = api.patch(f"/v1/{path}", json={"stream": "south.rec"})
        assert_problem(refusal, 409, "would open")
        assert patch(api, path, stream="east")["stream"] == "east"
        assert shown(api.public) == SOUTH
        assert api.json("/v1/streams/east").items() >= restriction.items()
        assert patch(api, path, stream="north.rec")["stream"] == "north.rec"
        assert patch(api, path, stream="west")["stream"] == "west"
    assert shown_after_a_rebuild(vault) == SOUTH


@pytest.mark.parametrize(
    ("restriction", "folder"), [(RESTRICTIONS[0], "south"), (RESTRICTIONS[1], "east")]
)
def test_an_archive_that_is_moved_on_disk_stays_restricted(vault, restriction, folder):
    with owned(vault) as api:
        api.run()
        patch(api, "streams/north.rec", **restriction)
        patch(api, "streams/south.rec", offset=1)
        (vault.archives / folder).mkdir(exist_ok=True)
        for path in vault.archives.glob(f"north/{LATER}*"):
            path.rename(vault.archives / folder / path.name)
        api.run("index", "archive", None)
        expected = SOUTH if folder == "east" else set()
        assert shown(api.public) == expected
        assert shown_after_a_rebuild(vault) == expected
        patch(api, f"streams/{folder}.rec", private=False, embargo_days=0)
        assert f"{folder}/{LATER}" in shown(api.public)
    assert f"{folder}/{LATER}" in shown_after_a_rebuild(vault)


def test_a_route_for_readers_cannot_take_the_whole_service(vault, monkeypatch):
    monkeypatch.setattr(store_routes.router, "routes", list(store_routes.router.routes))

    @store_routes.router.get("/careless")
    @public_data
    def careless(service: TheService) -> int:
        return len(service.catalog.streams(None, 10).items)

    with owned(vault) as api:
        assert api.json("/v1/stores/careless") == 0
        assert_problem(api.public.get("/v1/stores/careless"), 403)


def test_errors_name_no_archive_to_the_public_and_no_database_to_anyone(vault, monkeypatch, caplog):
    def unavailable():
        raise DatabaseUnavailableError("db.internal:5432 refused the connection")

    with owned(vault) as api:
        api.run()
        damage_middle(vault.archives / f"north/{NAME}.hva")
        (vault.archives / f"south/{NAME}.hva").unlink()
        for stream, status in ("north.rec", 500), ("south.rec", 404):
            assert_problem(api.audio(stream, START, END), status, NAME)
            assert_problem(refusal := api.public.audio(stream, START, END), status, "the service's")
            assert NAME not in refusal.text
        monkeypatch.setattr(api.service.database, "reading", unavailable)
        for path in ("/readyz", "/v1/streams", "/v1/jobs"):
            assert_problem(refusal := api.get(path), 503, "the database is unavailable")
            assert "db.internal" not in refusal.text
    assert "db.internal" in caplog.text


def test_methods_follow_http(api):
    assert api.put("/v1/jobs").headers["Allow"] == "GET, HEAD, POST"
    assert api.put("/v1/files/1").headers["Allow"] == "GET, HEAD, PATCH"
    assert api.head("/v1/jobs/1/retry").headers["Allow"] == "POST"
    for path in ("/v1/streams", "/v1/jobs", "/v1/files/1"):
        head, get = api.head(path), api.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["Content-Length"] == get.headers["Content-Length"]
    assert 'method="HEAD",route="/v1/streams"' in api.get("/metrics").text


def test_a_portal_can_read_an_unexpected_error(vault, monkeypatch):
    portal = "https://portal.example"
    with running(vault, cors_origins=[portal]) as api:
        monkeypatch.setattr(api.service.jobs, "newest_first", None)
        assert_problem(
            refusal := api.get("/v1/jobs", headers={"Origin": portal}), 500, "unexpected"
        )
    assert refusal.headers["Access-Control-Allow-Origin"] == portal
    assert refusal.headers["X-Request-ID"]
