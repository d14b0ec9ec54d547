import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from hydrovault.api import server
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.pcm import PcmFormat
from hydrovault.service.db.database import Database, DatabaseUnavailableError
from hydrovault.service.queue import jobs
from hydrovault.service.tokens import Scope, Tokens
from hydrovault.stores import open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.keys import draft_key, parts_folder
from hydrovault.workers import recording
from hydrovault.workers.engine.base import ThreadEngine
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.gates import Gate
from tests.support.service import assert_problem, job_request, running, vault_settings
from tests.support.vault import NAME, START, keys_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

END = "2024-01-01T00:00:00.1"


@pytest.fixture
def vault(vault):
    vault.add(NAME, wav(noise(1000)))
    return vault


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def test_tokens_from_creation_to_revocation(api):
    data = ("--data", api.service.settings.data)
    reader = hydrovault_json("token", "create", "portal", *data)
    writer = hydrovault("token", "create", "ingest", "--scope", "write", *data).stdout.strip()
    for headers in ({}, bearer("hv_wrong"), {"Authorization": reader["token"]}):
        for path in ("/v1/streams", "/v1/jobs", "/metrics"):
            assert_problem(answer := api.get(path, headers=headers), 401)
            assert answer.headers["WWW-Authenticate"] == "Bearer"
    assert api.get("/healthz").status_code == api.get("/readyz").status_code == 200
    assert api.get("/v1/jobs", headers=bearer(reader["token"])).status_code == 200
    assert_problem(api.post("/v1/jobs", json=job_request(), headers=bearer(reader["token"])), 403)
    assert api.post("/v1/jobs", json=job_request(), headers=bearer(writer)).status_code == 201

    stored = b"".join(path.read_bytes() for path in api.service.settings.data.glob("catalog*"))
    assert b"ingest" in stored
    assert writer.encode() not in stored
    for token in hydrovault_json("token", "list", *data)["items"]:
        hydrovault("token", "revoke", token["id"], *data)
    assert_problem(api.get("/v1/jobs", headers=bearer(writer)), 401)
    assert_problem(api.get("/v1/jobs"), 401)


def test_a_database_that_is_away_says_when_to_ask_again(api, monkeypatch):
    def away():
        raise DatabaseUnavailableError("away")

    monkeypatch.setattr(api.service.tokens, "are_required", away)
    assert_problem(answer := api.get("/v1/streams"), 503)
    assert answer.headers["Retry-After"]


def test_public_read_opens_the_data_and_nothing_else(vault):
    with running(vault, public_read=True) as api:
        api.run()
        api.service.tokens.create("owner", Scope.WRITE)
        assert api.audio("rec", START, END).status_code == 200
        assert len(api.all("/v1/files")) == 1
        assert_problem(api.get("/v1/jobs"), 401)
        assert_problem(api.patch("/v1/streams/rec", json={"offset": 1}), 401)


def test_off_loopback_the_service_needs_a_live_token(vault, monkeypatch):
    # The guard is shown an address that it takes for a public one, but nothing leaves loopback.
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    settings = vault_settings(vault, port=0)
    with pytest.raises(InvalidRequestError, match="token create"):
        server._bind(settings)
    with closing(Database(settings.database_url())) as database:
        token, _ = Tokens(database).create("owner", Scope.READ)
        server._bind(settings).close()
        Tokens(database).revoke(token.id)
    with pytest.raises(InvalidRequestError, match="token create"):
        server._bind(settings)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 201),
        ({"Host": "[::1]:1"}, 201),
    ],
)
def test_a_web_page_cannot_drive_a_service_without_tokens(api, headers, status):
    assert api.post("/v1/jobs", json=job_request(), headers=headers).status_code == status


def test_a_portal_named_in_the_settings_may_call(vault):
    portal = {"Origin": "https://portal.example"}
    with running(vault, cors_origins=[portal["Origin"]]) as api:
        assert (
            api.get("/v1/streams", headers=portal).headers["Access-Control-Allow-Origin"]
            == portal["Origin"]
        )
        api.service.tokens.create("owner", Scope.READ)
        asking = {
            "Access-Control-Request-Method": "GET",
            "Access-Control-Request-Headers": "authorization",
        }
        assert api.options("/v1/streams", headers=portal | asking).status_code == 200
        other = api.get("/v1/streams", headers={"Origin": "https://page.example"})
        assert "Access-Control-Allow-Origin" not in other.headers


def test_any_origin_may_only_read_without_tokens(vault):
    page = {"Origin": "https://page.example"}
    with running(vault, cors_origins=["*"]) as api:
        assert api.get("/v1/streams", headers=page).status_code == 200
        assert_problem(api.post("/v1/jobs", json=job_request(), headers=page), 403)
        assert_problem(api.get("/v1/stores/raw/entries", headers=page), 403)


def test_the_limit_on_queued_jobs(vault, gate):
    with running(vault, max_queued_jobs=1) as api:
        job = api.submit()
        assert_problem(refusal := api.post("/v1/jobs", json=job_request()), 429, "max_queued_jobs")
        assert refusal.headers["Retry-After"]
        gate.open()
        assert api.wait(job)["bytes_per_second"] > 0
        api.submit()


def test_the_limits_on_answers(vault, monkeypatch):
    with running(vault, max_decodes=1, max_response_bytes=1700) as api:
        api.run()
        assert_problem(api.audio("rec", START, "2024-01-01T00:00:00.12"), 422, "max_response_bytes")
        gate = Gate(monkeypatch, "samples")
        (first := threading.Thread(target=api.audio, args=("rec", START, END))).start()
        gate.wait_until_reached()
        assert_problem(api.audio("rec", START, END), 429, "max_decodes")
        assert "hydrovault_decodes 1.0" in api.get("/metrics").text
        gate.open()
        first.join()
        wait_for(lambda: api.audio("rec", START, END).status_code == 200)


def test_a_small_job_overtakes_a_large_one(vault, gate):
    for number in range(300):
        vault.add(f"many/{number}.wav", wav(noise(100)))
    with running(vault, lambda: ThreadEngine(1)) as api:
        large = api.submit(source="raw:many")
        gate.wait_until_reached()
        small = api.submit(source=f"raw:{NAME}")
        wait_for(lambda: api.json(f"/v1/jobs/{small['id']}")["status"] == "running")
        assert api.items(large, status="accepted")
        gate.open()
        assert api.wait(small)["status"] == api.wait(large)["status"] == "successful"
    # By when the archives were written: a busy finisher may end both jobs in one round.
    written_ns = {path.name: path.stat().st_mtime_ns for path in vault.archives.glob("*.hva")}
    assert written_ns[f"{NAME}.hva"] < max(written_ns.values())


def test_what_a_dead_run_left_is_swept(api, vault, gate, monkeypatch):
    monkeypatch.setattr(jobs, "_STOPPING_NS", 0)
    job = api.submit()
    gate.wait_until_reached()
    store = open_store(api.service.stores["archive"])
    others = parts_folder("other.hva") + "1.tmp"
    for key in (parts_folder(f"{NAME}.hva") + "1.tmp", draft_key(f"{NAME}.hva"), others):
        store.write(key, [b"part"], overwrite=True)
    api.delete(f"/v1/jobs/{job['id']}")
    wait_for(lambda: keys_in(vault.archives) == [others])


def test_a_store_has_its_own_settings(vault, s3, bucket, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not the one")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
    access = {"url": bucket, "endpoint": s3.url, "access_key": "test", "secret_key": "testsecret"}
    stores = {
        "cold": access | {"storage_class": "STANDARD_IA"},
        "locked": access | {"read_only": True},
        "wrong": access | {"secret_key": "hunter2"},
        "public": {"url": bucket, "endpoint": s3.url, "anonymous": True},
    }
    with running(vault, stores=stores) as api:
        assert api.run(target="cold")["status"] == "successful"
        assert s3.head(f"{bucket}/{NAME}.hva")["StorageClass"] == "STANDARD_IA"
        assert_problem(api.post("/v1/jobs", json=job_request(target="locked")), 422, "read-only")
        assert api.run("verify", "locked", None)["status"] == "successful"
        for store in ("wrong", "public"):
            (item,) = api.items(api.run(target=store))
            assert re.search("check the access key|the caller needs s3:", item["error"])
        assert "hunter2" not in repr(
            [api.service.settings, api.service.stores, api.all("/v1/jobs")]
        )


def test_two_jobs_racing_for_one_target_leave_one_whole_archive(api, vault, monkeypatch):
    sources = [vault.add(f"{seed}/{NAME}", wav(noise(1000, seed=seed))) for seed in (1, 2)]
    both, pack = threading.Barrier(2), PcmFormat.pack
    monkeypatch.setattr(PcmFormat, "pack", lambda *arguments: [both.wait(), pack(*arguments)][1])
    ended = [api.wait(job) for job in [api.submit(source=f"raw:{seed}") for seed in (1, 2)]]
    statuses = [job["status"] for job in ended]
    assert sorted(statuses) == ["failed", "successful"]
    assert "already exists" in api.items(ended[statuses.index("failed")])[0]["error"]
    vault.restore()
    assert (vault.restored / NAME).read_bytes() == sources[
        statuses.index("successful")
    ].read_bytes()


def test_a_store_that_is_away_holds_up_no_other_job(vault, s3, bucket, monkeypatch):
    def away(*_):
        reached.set()
        raise StoreUnavailableError("away")

    reached = threading.Event()
    with running(vault, stores={"far": bucket}) as api:
        with monkeypatch.context() as patch:
            patch.setattr(recording, "write_manifest", away)
            waiting = api.submit(target="far")
            reached.wait()
            assert api.run("verify", "far", None)["status"] == "successful"
            assert api.json(f"/v1/jobs/{waiting['id']}")["status"] == "running"
        assert api.wait(waiting)["manifest"] in s3.keys(bucket)


def test_what_a_cancelled_batch_had_published_is_catalogued(api, vault, gate, monkeypatch):
    monkeypatch.setattr(jobs, "_STOPPING_NS", 0)
    vault.add("0.txt", b"first")
    vault.add("z.bin", bytes(1 << 20))
    job = api.submit()
    gate.wait_until_reached()
    api.delete(f"/v1/jobs/{job['id']}")
    wait_for(lambda: "0.txt" in [file["name"] for file in api.all("/v1/files")])


def test_a_route_that_says_nothing_is_closed_and_limited(vault, monkeypatch):
    def with_a_new_route(service):
        (app := create_app(service)).get("/fdsnws/query")(lambda: "data")
        return app

    create_app = server.create_app
    monkeypatch.setattr(server, "create_app", with_a_new_route)
    with running(vault, public_read=True, max_decodes=1) as api, ThreadPoolExecutor() as pool:
        api.run()
        _, secret = api.service.tokens.create("owner", Scope.READ)
        assert_problem(api.get("/fdsnws/query"), 401)
        assert api.get("/fdsnws/query", headers=bearer(secret)).json() == "data"
        assert api.get("/v1/streams/", follow_redirects=True).status_code == 200
        gate = Gate(monkeypatch, "samples")
        pool.submit(api.audio, "rec", START, END)
        gate.wait_until_reached()
        try:
            assert_problem(api.get("/fdsnws/query", headers=bearer(secret)), 429)
            for path in ("/", "/docs", "/openapi.json", "/readyz", "/v1/streams/rec/availability"):
                assert api.get(path).status_code == 200
        finally:
            gate.open()


def test_a_client_that_stops_reading_loses_its_slot(vault):
    with running(vault, max_decodes=1, send_timeout_seconds=0.5) as api:
        api.run()
        hours = {"start": START, "end": "2024-01-01T10:00:00"}
        with api.stream("GET", "/v1/streams/rec/audio", params=hours) as paused:
            wait_for(lambda: api.audio("rec", START, END).status_code == 200, 20)
            with pytest.raises(httpx.RemoteProtocolError):
                paused.read()
