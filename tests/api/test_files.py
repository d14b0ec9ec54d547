import hashlib
from urllib.parse import unquote

import pytest

from tests.support.service import assert_problem, running
from tests.support.vault import NAME, Vault
from tests.support.wavs import noise, wav

SOURCE = wav(noise(70_000, 20))
SIZE = len(SOURCE)
ODD_NAME = '<a> "b"\r\nSet-Cookie: é.txt'


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("served"))
    vault.add(NAME, SOURCE)
    vault.add(ODD_NAME, b"")
    with running(vault) as api:
        api.run(metadata={"site": "Bay"})
        api.files = {file["name"]: file for file in api.all("/v1/files")}
        yield api


def content(api, name, **headers):
    return api.get(f"/v1/files/{api.files[name]['id']}/content", headers=headers)


def test_a_file_is_described(served):
    (file,) = served.all("/v1/files", stream="rec")
    assert file == served.json(f"/v1/files/{file['id']}")
    assert file["sha256"] == hashlib.sha256(SOURCE).hexdigest()
    assert (file["size"], file["format"], file["metadata"]) == (SIZE, "wav", {"site": "Bay"})
    assert (file["archive"]["store"], file["archive"]["key"]) == ("archive", f"{NAME}.hva")


@pytest.mark.parametrize(
    ("asked", "first", "last"),
    [
        ("0-0", 0, 0),
        ("43-2700001", 43, 2_700_001),
        ("2700000-", 2_700_000, SIZE - 1),
        ("-7", SIZE - 7, SIZE - 1),
        ("5-99999999", 5, SIZE - 1),
    ],
)
def test_byte_ranges(served, asked, first, last):
    answer = content(served, NAME, Range=f"bytes={asked}")
    assert answer.status_code == 206
    assert answer.headers["Content-Range"] == f"bytes {first}-{last}/{SIZE}"
    assert answer.content == SOURCE[first : last + 1]


@pytest.mark.parametrize(
    "headers", [{}, {"Range": "bytes=0-1,5-6"}, {"Range": "bytes=0-1", "If-Range": '"stale"'}]
)
def test_the_whole_file(served, headers):
    answer = content(served, NAME, **headers)
    assert (answer.status_code, answer.content) == (200, SOURCE)


def test_a_range_outside_the_file(served):
    answer = content(served, NAME, Range=f"bytes={SIZE}-")
    assert_problem(answer, 416)
    assert answer.headers["Content-Range"] == f"bytes */{SIZE}"


def test_a_name_stays_text_in_its_header(served):
    answer = content(served, ODD_NAME)
    assert (answer.status_code, answer.content) == (200, b"")
    assert "Set-Cookie" not in answer.headers
    header = answer.headers["Content-Disposition"]
    assert (header.count('"'), "<" in header) == (2, False)
    assert unquote(header.partition("UTF-8''")[2]) == ODD_NAME
