"""Walks the OpenAPI schema, and finds that nothing private or under embargo gets out.

Two services hold the same released data, and differ in all that is withheld: its samples, names,
times, sizes and settings. Whoever can tell them apart, by any byte or header, has learnt something.
"""

import os
import shutil
from contextlib import ExitStack
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from hydrovault.service.catalog import visibility
from hydrovault.service.tokens import Scope
from hydrovault.simulate.cruise import Line, write_cruise
from hydrovault.times import SECOND_NS, format_time, parse_time
from tests.support.service import running
from tests.support.vault import START, Vault
from tests.support.wavs import noise, wav

RATE = 8000
EMBARGO_DAYS = 30
EDGE_S = 2
RELEASED = noise(EDGE_S * RATE)


def at(seconds):
    return format_time(parse_time(START) + round(seconds * SECOND_NS))


# Up to the edge, across it, and after it.
RANGES = [(1, 2), (1.5, 30), (2, 3)]
SMALLEST = {"width": 320, "height": 200}

# What is tried for each optional parameter. A new one fails the walk until it is named here.
VARIANTS = {
    "format": None,  # Every value that the schema lists.
    "view": None,
    "gaps": ["error"],
    "rate": [100],
    "channel": [1],
    "channels": ["1"],
    "navigation": ["true"],
    "timestamp": ["true"],
    "fft": [8192],
    "statistic": ["mean"],
    "unit": ["upa", "auto"],
    "limit": [1],
    "q": ["rec", "reef 0", "code-0", "000020"],
    "kind": ["sonar"],
    "bbox": ["-10,-10,0.5,0.5"],
    "only": ["warned", "damaged", "unverified", "no_stream"],
    "min_gap": ["0.5", "1h"],
    "prefix": ["secret/"],
    "stream": ["open.rec", "secret.rec", "recent.rec", "all-recent.rec"],
}
WITHOUT_EFFECT_ON_WHAT_IS_READ = {
    "cursor", "status", "warning", "instrument", "width", "height", "scale", "min_hz", "max_hz",
    "min_db", "max_db", "angle", "theme", "pixel_ratio", "bands", "spreading", "frequency_hz",
}  # fmt: skip


def record(vault, world):
    """Everything that depends on `world`, which is 0 or 1, is to be withheld."""
    hidden = noise((1 + world) * RATE, seed=10 + world)
    late = f"20240101_0000{20 + world}"
    vault.add("open/rec_20240101_000000.wav", wav(RELEASED))
    vault.add("open/notes.txt", b"for all")
    vault.add("partner/rec_20240101_000000.wav", wav(RELEASED))
    vault.add("partner/notes.txt", b"for the partner")
    vault.add(f"secret/rec_20240101_00000{world}.wav", wav(hidden))
    vault.add(f"secret/logs/release-code-{world}.txt", b"48.4 N")
    vault.add(f"moorings-{world}.txt", b"48.4 N")
    vault.add(f"all-recent/rec_{late}.wav", wav(hidden))
    vault.add("recent/rec_20240101_000000.wav", wav(RELEASED[:RATE]))
    vault.add("recent/rec_20240101_000001.wav", wav(np.concatenate([RELEASED[RATE:], hidden])))
    vault.add(f"recent/rec_{late}.wav", wav(noise(RATE, 2 + world), 2 * RATE))
    vault.add(f"recent/rec_{late}.log", b"battery low")
    vault.add("paused/rec_20240101_000000.wav", wav(RELEASED[:RATE]))
    vault.add(f"paused/rec_{late}.wav", wav(hidden))
    line = Line(parse_time(START), pings=6 + 2 * world, beams=8, samples=20)
    write_cruise(vault.raw / "cruise", line, lines=2)
    for path in vault.raw.rglob("*"):
        os.utime(path, (0, 0))


def restrict(api, world):
    for stream in api.all("/v1/streams"):
        folder = stream["id"].partition(".")[0]
        changes = {
            "open": {},
            "partner": {"private": True},
            "secret": {
                "private": True,
                "metadata": {"site": f"reef {world}", "position": [world, 0]},
            },
        }.get(folder, {"embargo_days": EMBARGO_DAYS})
        if folder == "paused":
            changes["clock_ranges"] = [{"start": at(10 + world), "offset": 1 + world}]
            changes["calibrations"] = [
                {"end": at(10 + world), "full_scale_db": 170},
                {"start": at(10 + world), "full_scale_db": 180 + world},
            ]
        assert api.patch(f"/v1/streams/{stream['id']}", json=changes).status_code == 200


@pytest.fixture(scope="module")
def worlds(tmp_path_factory):
    """Each one's catalog has been lost and rebuilt, so all that holds here is in the stores."""
    now_ns = parse_time(at(EDGE_S + EMBARGO_DAYS * 86_400))
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(visibility, "time", SimpleNamespace(time_ns=lambda: now_ns))
        apis = []
        for world in (0, 1):
            record(vault := Vault(tmp_path_factory.mktemp("world")), world)
            with running(vault) as api:
                assert api.run()["status"] == "successful"
                restrict(api, world)
            shutil.rmtree(api.service.settings.data)
            apis.append(api := stack.enter_context(running(vault, public_read=True)))
            api.job = api.run("index", "archive", None)
            create = api.service.tokens.create
            api.tokens = {
                "none": {},
                "limited": bearer(create("partner", Scope.READ, ["partner.rec"])),
                "full": bearer(create("staff", Scope.READ)),
                "writing": bearer(create("archivist", Scope.WRITE)),
            }
            api.headers.update(api.tokens["full"])
            api.streams, api.files = api.all("/v1/streams"), api.all("/v1/files")
            del api.headers["Authorization"]
        yield apis


def bearer(made):
    return {"Authorization": f"Bearer {made[1]}"}


def requests(worlds):
    """Every operation of the schema, on everything that either service holds."""
    ids = {
        "stream_id": sorted({stream["id"] for api in worlds for stream in api.streams}),
        "file_id": sorted({file["id"] for api in worlds for file in api.files}),
        "store": ["raw"],
        "job_id": [api.job["id"] for api in worlds],
    }
    schema = worlds[0].json("/openapi.json")
    for template, operations in schema["paths"].items():
        for method, operation in operations.items():
            parameters = operation.get("parameters", [])
            names = [each["name"] for each in parameters if each["in"] == "path"]
            optional = {each["name"]: each for each in parameters if each["in"] == "query"}
            for values in product(*(ids[name] for name in names)):
                path = template.format(**dict(zip(names, values, strict=True)))
                yield template, method.upper(), path, list(queries(schema, optional))


def queries(schema, parameters):
    size = SMALLEST if "width" in parameters else {}
    ranges = [{"start": at(start), "end": at(end), **size} for start, end in RANGES]
    ranges = ranges if "start" in parameters else []
    is_range_needed = ranges and parameters["start"]["required"]
    yield from ranges if is_range_needed else [{}, *ranges]
    unknown = parameters.keys() - VARIANTS.keys() - WITHOUT_EFFECT_ON_WHAT_IS_READ
    assert unknown <= {"start", "end"}, "say in VARIANTS which values of these are to be tried"
    for name in sorted(parameters.keys() & VARIANTS.keys()):
        for value in VARIANTS[name] or choices(schema, parameters[name]["schema"]):
            yield (ranges[1] if is_range_needed else {}) | {name: value}


def choices(schema, field):
    if "$ref" in field:
        field = schema["components"]["schemas"][field["$ref"].rpartition("/")[2]]
    return field["enum"]


def seen(api, reader, method, path, query):
    """All of a response but what differs from one request, or one archiving, to the next."""
    response = api.request(method, path, params=query, headers=api.tokens[reader])
    headers = dict(response.headers)
    for name in ("date", "x-request-id", "etag"):
        headers.pop(name, None)
    return response.status_code, headers, response.content


@pytest.mark.parametrize("reader", ["none", "limited"])
def test_a_reader_cannot_tell_what_is_withheld(worlds, reader):
    answered = set()
    for template, method, path, its_queries in requests(worlds):
        for query in its_queries:
            one, other = (seen(api, reader, method, path, query) for api in worlds)
            assert one == other, (method, path, query)
            assert one[0] < 500, (method, path, query)
            if one[0] == 200:
                answered.add((method, template))
            elif query is its_queries[0] and b"no data" not in one[2]:
                break  # The route has nothing of this stream, whatever is asked.
    for_readers = ("/v1/streams", "/v1/files", "/v1/caller", "/healthz", "/readyz")
    paths = worlds[0].json("/openapi.json")["paths"]
    assert answered == {("GET", path) for path in paths if path.startswith(for_readers)}


def test_a_full_token_can_tell_on_every_route(worlds):
    """Or else the walk would not have reached that route's secrets."""
    silent = set(worlds[0].json("/openapi.json")["paths"])
    for template, method, path, its_queries in requests(worlds):
        for query in its_queries[:2]:
            if template in silent and method == "GET":
                reader = "writing" if template.endswith("/entries") else "full"
                one, other = (seen(api, reader, method, path, query) for api in worlds)
                if one != other and 200 in (one[0], other[0]):
                    silent.remove(template)
    assert silent == {"/healthz", "/readyz", "/v1/caller", "/v1/jobs/{job_id}/retry"}


def names(api, reader):
    listed = api.get("/v1/files", headers=api.tokens[reader]).json()["items"]
    return {file["archive"]["key"].removesuffix(".hva") for file in listed}


def test_what_is_released_is_all_there(worlds):
    api = worlds[0]
    recordings = {f"{folder}/rec_20240101_000000.wav" for folder in ("open", "recent", "paused")}
    assert names(api, "none") == {*recordings, "open/notes.txt"}
    partners = {"partner/rec_20240101_000000.wav", "partner/notes.txt"}
    assert names(api, "limited") == names(api, "none") | partners
    assert api.all("/v1/files", limit=1) == api.all("/v1/files")

    ends = {stream["id"]: stream["end"] for stream in api.all("/v1/streams", limit=2)}
    assert (ends.pop("paused.rec"), set(ends.values())) == (at(1), {at(EDGE_S)})
    heard = api.samples("recent.rec", at(0), at(3))
    assert np.array_equal(heard[: len(RELEASED)], RELEASED)
    assert not heard[len(RELEASED) :].any()
    sonars = [stream for stream in ends if stream.startswith("cruise")]
    assert len(sonars) == 3
    for stream in sonars:
        path, query = f"/v1/streams/{stream}/pings", {"start": at(0), "end": at(EDGE_S)}
        whole = api.get(path, params=query, headers=api.tokens["full"]).content
        assert api.get(path, params=query | {"end": at(60)}).content == whole


@pytest.mark.parametrize("route", ["audio", "spectrogram.png"])
def test_an_insiders_etag_confirms_nothing(worlds, route):
    api, query = worlds[0], {"start": at(0), "end": at(3)}
    for stream, status in ("recent.rec", 200), ("secret.rec", 404):
        path = f"/v1/streams/{stream}/{route}"
        etag = api.head(path, params=query, headers=api.tokens["full"]).headers["ETag"]
        assert api.head(path, params=query, headers={"If-None-Match": etag}).status_code == status
