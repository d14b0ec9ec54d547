import pytest
from sqlalchemy import update

from hydrovault.service.db.tables import ItemRow
from hydrovault.service.queue import cleanup, lister
from tests.support.service import assert_problem, job_request, running
from tests.support.vault import NAME, archives_in, files_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

SOURCE = wav(noise(1000))


@pytest.fixture
def api(vault, database_url):
    vault.add(NAME, SOURCE)
    with running(vault, database=database_url) as api:
        yield api


def test_a_job_from_submission_to_restored_bytes(api, vault):
    vault.add("2022/notes \udce9.txt", b"text")
    answer = api.post("/v1/jobs", json=job_request(target="archive:site"))
    assert answer.status_code == 201
    assert answer.json()["status"] == "accepted"
    assert answer.headers["Location"] == f"/v1/jobs/{answer.json()['id']}"

    job = api.wait(answer.json())
    assert (job["status"], job["progress"]) == ("successful", 100)
    assert job["counts"] == {"total": 2, "successful": 2, "skipped": 0, "failed": 0}
    assert job["bytes_in"] == len(SOURCE) + 4
    assert job["bytes_out"] == sum(map(len, archives_in(vault.archives).values()))
    assert [item["target"] for item in api.items(job)] == [
        "site/2022/notes \\udce9.txt.hva",
        f"site/{NAME}.hva",
    ]
    assert api.run("verify", "archive", None)["status"] == "successful"
    assert api.run("decompress", "archive:site/", "restored")["status"] == "successful"
    assert files_in(vault.restored) == files_in(vault.raw)
    assert api.run(target="archive:site")["counts"]["skipped"] == 2
    assert len(api.all("/v1/files")) == 2


def test_a_prefix_is_a_folder_or_one_object(api, vault):
    for name in ("2022/a", "2022-b/b", "deep/er/c"):
        vault.add(name, b"")
    api.run(source="raw:2022")
    api.run(source="raw:deep/er/c")
    assert list(archives_in(vault.archives)) == ["a.hva", "c.hva"]


def test_a_failed_item_fails_the_job_but_not_the_others_and_can_be_retried(api, vault):
    (vault.raw / "link").symlink_to(__file__)
    job = api.run()
    assert (job["status"], job["counts"]["successful"]) == ("failed", 1)
    (failed,) = api.items(job, status="failed")
    assert "raw:link leaves its store" in failed["error"]
    assert str(vault.raw) not in failed["error"]

    (vault.raw / "link").unlink()
    vault.add("link", b"mended")
    job = api.wait(api.post(f"/v1/jobs/{job['id']}/retry").json())
    assert (job["status"], job["counts"]["successful"]) == ("successful", 2)
    assert_problem(api.post(f"/v1/jobs/{job['id']}/retry"), 409, "successful")
    assert_problem(api.delete(f"/v1/jobs/{job['id']}"), 409, "nothing to cancel")


def test_a_cancelled_job_stops_and_can_be_taken_up_again(api, vault, gate):
    job = api.submit()
    gate.wait_until_reached()
    assert api.json(f"/v1/jobs/{job['id']}")["status"] == "running"
    assert api.delete(f"/v1/jobs/{job['id']}").json()["status"] == "dismissed"
    assert [item["status"] for item in api.items(job)] == ["dismissed"]
    wait_for(lambda: not api.service._dispatcher._runner.labels)
    assert files_in(vault.archives) == {}
    gate.open()
    assert api.wait(api.post(f"/v1/jobs/{job['id']}/retry").json())["status"] == "successful"


def test_a_cancelled_job_is_not_swept_while_another_works_on_its_file(
    api, vault, gate, monkeypatch
):
    swept = []
    monkeypatch.setattr("hydrovault.service.queue.jobs._STOPPING_NS", 1 << 60)
    monkeypatch.setattr(cleanup, "sweep_item", lambda _, item: swept.append(item) or [])
    cancelled = api.submit()
    gate.wait_until_reached()
    api.delete(f"/v1/jobs/{cancelled['id']}")
    again = api.submit()
    wait_for(lambda: api.items(again, status="running"))
    with api.service.database.writing() as session:
        session.execute(update(ItemRow).filter_by(job=cancelled["id"]).values(sweep_after_ns=0))
    vault.add("other/notes.txt", b"text")
    api.run(source="raw:other")  # By its end the finisher has had a turn.
    assert swept == []
    gate.open()
    assert api.wait(again)["status"] == "successful"
    wait_for(lambda: swept)


def test_a_restarted_service_finishes_its_jobs(vault, database_url, gate):
    vault.add(NAME, SOURCE)
    with running(vault, database=database_url) as api:
        job = api.submit()
        gate.wait_until_reached()
    gate.open()
    with running(vault, database=database_url) as api:
        assert api.wait(job)["status"] == "successful"


def test_listings_and_lists_come_in_pages(api, vault, monkeypatch):
    monkeypatch.setattr(lister, "_PAGE_ITEMS", 10)
    for number in range(119):
        vault.add(f"{number:03}", b"")
    job = api.run()
    assert len(api.json(f"/v1/jobs/{job['id']}/items")["items"]) == 100
    assert [item["source"] for item in api.items(job, limit=7)] == list(files_in(vault.raw))
    assert len({file["id"] for file in api.all("/v1/files", limit=50)}) == 120
    later = api.run("index", "archive", None)
    assert [job["id"] for job in api.all("/v1/jobs", limit=1)] == [later["id"], job["id"]]
    assert_problem(api.get("/v1/jobs", params={"cursor": "x"}), 422, "cursor")


def test_an_idempotency_key_gives_the_same_job(api):
    def post(**options):
        return api.post("/v1/jobs", json=job_request(**options), headers={"Idempotency-Key": "k"})

    assert post().json()["id"] == post().json()["id"]
    assert len(api.all("/v1/jobs")) == 1
    assert_problem(post(stream="other"), 422, "use a new key")


def test_an_index_job_rebuilds_a_lost_catalog(api, vault):
    api.run()
    api.run(stream="corrected", timezone="+01:00")
    files, streams = api.all("/v1/files"), api.all("/v1/streams")
    assert [(s["id"], s["start"]) for s in streams] == [("corrected", "2023-12-31T23:00:00Z")]
    with running(vault, data=vault.raw.parent / "new") as fresh:
        assert fresh.all("/v1/streams") == []
        fresh.run("index", "archive", None)
        assert (fresh.all("/v1/files"), fresh.all("/v1/streams")) == (files, streams)


def test_an_overlap_is_a_warning(api, vault):
    for clock in ("010000", "010002"):
        vault.add(f"rec_20240101_{clock}.wav", wav(noise(500), rate=100))
    warnings = [text for item in api.items(api.run()) for text in item["warnings"]]
    assert len(warnings) == 1
    assert "by 3 s" in warnings[0]


def test_a_wrong_request_is_refused_before_it_becomes_a_job(api, vault):
    (vault.raw / "out").symlink_to(vault.raw.parent)
    for request, cause in [
        (job_request(source="nowhere"), "choose from archive, raw, restored"),
        (job_request(source="raw:missing/"), "raw:missing/ matches no file"),
        (job_request(source="raw:../"), "'..'"),
        (job_request(source="raw:/etc"), "absolute"),
        (job_request(source="raw:out/"), "symbolic link"),
        (job_request(target="archive:a::file:///tmp"), "'::'"),
        (job_request(target=None), "needs a target"),
        (job_request("verify"), "takes no target"),
        (job_request("shrink"), "operation"),
        (job_request(codec="mp3"), "choose from auto"),
        (job_request(codec="zstd", codec_options={"level": 99}), "1 to 19"),
        (job_request(timezone="Mars"), "time zone"),
        (job_request(pattern="%Q"), "%Q"),
        (job_request(stream="a/b"), "not safe in a URL"),
        (job_request(metadata={"a": "x" * 20_000}), "metadata"),
        (job_request(ovewrite=True), "ovewrite"),
    ]:
        assert_problem(api.post("/v1/jobs", json=request), 422, cause)
    json_type = {"Content-Type": "application/json"}
    assert_problem(api.post("/v1/jobs", content=b"{", headers=json_type), 422)
    assert_problem(api.post("/v1/jobs", content=b" " * 100_000, headers=json_type), 413)
    assert_problem(api.post("/v1/jobs", data={"a": "b"}), 422, "Content-Type: application/json")
    assert api.all("/v1/jobs") == []


def test_unknown_things_are_problems(api):
    for path in (
        "jobs/x",
        "jobs/%00/items",
        "files/x",
        "streams/%00",
        "streams/x/availability",
        "x",
    ):
        assert_problem(api.get(f"/v1/{path}"), 404)
    assert_problem(api.put("/v1/jobs"), 405, "no route PUT /v1/jobs")
    assert api.json("/healthz")["status"] == "ok"
    assert api.head("/healthz").status_code == api.head("/readyz").status_code == 200
    assert "/v1/streams/{stream_id}/audio" in api.json("/openapi.json")["paths"]
