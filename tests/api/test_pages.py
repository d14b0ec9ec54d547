"""The console's files and the schema, without a browser."""

import json
import subprocess
from itertools import takewhile

import pytest

from tests.support.commands import COMMAND
from tests.support.servers import kill_tree
from tests.support.service import Api, assert_problem, running
from tests.support.wavs import noise, wav


@pytest.mark.parametrize("path", ["/", "/docs", "/console/worker.js"])
def test_pages_may_load_nothing_from_elsewhere(api, path):
    answer = api.get(path)
    rules = dict(
        rule.split(" ", 1) for rule in answer.headers["Content-Security-Policy"].split("; ")
    )
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert set(" ".join(rules.values()).split()) == {"'none'", "'self'", "blob:"}
    assert api.get(path, headers={"If-None-Match": answer.headers["ETag"]}).status_code == 304


def test_only_the_consoles_own_files_are_served(api):
    assert_problem(api.get("/console/pages.py"), 404, "no such file")


def test_stores_are_listed_without_their_places(vault, tmp_path):
    with running(vault, stores={"cold": {"url": str(tmp_path), "read_only": True}}) as api:
        names = ["archive", "cold", "raw", "restored"]
        assert [(s["name"], s["read_only"]) for s in api.all("/v1/stores")] == [
            (n, n == "cold") for n in names
        ]


def test_the_schema_describes_every_route_and_parameter(api):
    schema = api.json("/openapi.json")
    routes = [route for methods in schema["paths"].values() for route in methods.values()]
    names = [route["operationId"] for route in routes]
    assert len(set(names)) == len(names)
    assert [route["operationId"] for route in routes if not route.get("description")] == []
    parameters = [each for route in routes for each in route.get("parameters", ())]
    assert [each["name"] for each in parameters if not each.get("description")] == []
    assert {tag for route in routes for tag in route["tags"]} == {t["name"] for t in schema["tags"]}


def test_the_schemas_example_jobs_are_accepted(api, vault):
    vault.add("2024/rec_20240101_000000.wav", wav(noise(100)))
    api.run()
    body = api.json("/openapi.json")["paths"]["/v1/jobs"]["post"]["requestBody"]
    examples = body["content"]["application/json"]["examples"].values()
    assert {api.post("/v1/jobs", json=each["value"]).status_code for each in examples} == {201}


def test_the_demo_can_stay_up_with_its_console():
    command = [*COMMAND, "demo", "--serve", "--json", "--workers=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = takewhile(lambda line: line != "}\n", process.stdout)
            with Api(json.loads("".join([*lines, "}"]))["url"]) as api:
                assert "<title>Hydrovault</title>" in api.get("/").text
                assert api.json("/v1/streams/mooring.array")["channels"] == 8
            process.terminate()
            assert process.wait() == 0
        finally:
            kill_tree(process)
