"""Requests made from the service's own OpenAPI schema, valid and not, never give a 5xx."""

import random

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from hydrovault.simulate.cruise import Line, kmwcd
from tests.support.service import job_request, running
from tests.support.vault import Vault
from tests.support.wavs import noise, wav

CHECKS = [not_a_server_error, content_type_conformance, response_schema_conformance]
NOON = {"start": "2024-06-01T12:00:00Z", "end": "2024-06-01T12:00:02Z"}


@pytest.fixture
def api(tmp_path):
    """With sound, water column and a plain file, all of the same two seconds."""
    vault = Vault(tmp_path)
    vault.add("rec_20240601_120000.wav", wav(noise(16_000, 2)))
    vault.add("line.kmwcd", b"".join(kmwcd(Line(pings=4, beams=8, samples=40))))
    vault.add("notes.txt", b"calm")
    with running(vault, max_response_bytes=1 << 20) as api:
        assert api.run()["status"] == "successful"
        yield api


class Aim:
    """Swaps most generated names for real ones, or few requests would get past a 404."""

    def __init__(self, api):
        self._chance = random.Random(0)
        self._items = {f"{kind}_id": api.all(f"/v1/{kind}s") for kind in ("job", "stream", "file")}
        self._items["store"] = [{"id": "raw"}, {"id": "archive"}]

    def __call__(self, case):
        if case.headers:  # A wrong length is not HTTP, and the server refuses it before any route.
            case.headers.pop("content-length", None)
        for name in case.path_parameters or ():
            if self._mostly():
                case.path_parameters[name] = self._chance.choice(self._items[name])["id"]
        if isinstance(case.query, dict) and case.query.keys() >= NOON.keys() and self._mostly():
            case.query = self._thinned(case.query) | NOON
        if isinstance(case.body, dict) and "source" in case.body and self._mostly():
            options = case.body.get("options")
            kept = self._thinned(options) if isinstance(options, dict) else options
            case.body = job_request() | {"options": kept or {}}

    def _mostly(self):
        return self._chance.random() < 0.8

    def _thinned(self, values):
        """One odd value at a time goes deeper than many."""
        return {name: value for name, value in values.items() if not self._mostly()}


def statuses_of(operation, aim, url):
    statuses = set()
    examples = 30 if "{stream_id}/" in operation.path or operation.method == "post" else 10

    @settings(max_examples=examples, phases=[Phase.generate])
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
    def call(case):
        aim(case)
        statuses.add(case.call_and_validate(base_url=url, checks=CHECKS).status_code)

    call()
    return statuses


def test_no_request_gives_a_server_error_or_an_answer_outside_the_schema(api):
    schema, aim = schemathesis.openapi.from_dict(api.json("/openapi.json")), Aim(api)
    operations = [result.ok() for result in schema.get_all_operations()]
    # Reading comes first, since a correction can move a stream away.
    operations.sort(key=lambda operation: operation.method != "get")
    statuses = {each.label: statuses_of(each, aim, str(api.base_url)) for each in operations}
    never_served = [label for label, seen in statuses.items() if min(seen) >= 300]
    assert len(never_served) <= len(operations) // 4, "the requests do not reach the data"
