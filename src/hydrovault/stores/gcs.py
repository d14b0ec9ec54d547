"""A Google Cloud Storage bucket, or a folder in one, as a store. It speaks the JSON API."""

import json
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from hydrovault.errors import HydrovaultError, NotFoundError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.bucket import (
    BucketStore,
    content_md5,
    fsspec_options,
    given,
    plain_code,
    query_string,
)
from hydrovault.stores.gcs_credentials import GoogleCredentials
from hydrovault.stores.keys import is_temporary
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload
from hydrovault.stores.remote import RefusalError, time_ns
from hydrovault.stores.retry import ContextThreadPool
from hydrovault.stores.transport import Request, Response

_ENDPOINT = "https://storage.googleapis.com"
_PAGE_OBJECTS = 1000
_MOST_COMPOSED = 32
_THREADS = 16
_REWRITE_STEP_BYTES = 10 << 30  # Google chooses the step, so this is only for the deadline.
_LISTED_FIELDS = "nextPageToken,prefixes,items(name,size,generation,timeCreated)"
_PERMISSIONS = {
    "read": "storage.objects.get",
    "listed": "storage.objects.list",
    "written": "storage.objects.create, and storage.objects.delete to overwrite",
    "deleted": "storage.objects.delete",
}


class GcsStore(BucketStore):
    """A store in a Google Cloud Storage bucket.

    An ETag here is an object's generation. The parts of an upload are objects, then composed.
    Google's other multipart upload has no temporary objects, but cannot refuse to overwrite.
    """

    part_bytes = 16 << 20

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        options = fsspec_options("gcs", "gs")
        emulator = os.environ.get("STORAGE_EMULATOR_HOST")
        endpoint = spec.access.endpoint or options.get("endpoint_url") or emulator or _ENDPOINT
        self._endpoint = (endpoint if "://" in endpoint else f"http://{endpoint}").rstrip("/")
        self._objects = f"/storage/v1/b/{quote(os.fsencode(self._bucket), safe='')}/o"
        self._credentials = GoogleCredentials(spec, options.get("token"), endpoint == emulator)

    def stat(self, key: str) -> Entry:
        request = Request("GET", self._path(key), is_read=True)
        return self._ask("read", key, request, lambda found: _entry(key, json.loads(found.body)))

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        query = given({"alt": "media", "ifGenerationMatch": etag})
        # Or an object that is stored gzipped would be unpacked on its way, and its range ignored.
        request = Request("GET", f"/download{self._path(key)}", query, {"accept-encoding": "gzip"})
        return self._read_range(key, offset, length, etag, request)

    def _version(self, response: Response) -> str | None:
        return response.headers.get("x-goog-generation")

    def _entries(self, prefix: str, after: str, deep: bool) -> Iterator[Entry]:
        wanted = {
            "prefix": self._prefixed(prefix),
            "startOffset": after and self._prefixed(after),
            "delimiter": not deep and "/",
            "maxResults": str(_PAGE_OBJECTS),
            "fields": _LISTED_FIELDS,
        }
        token: str | None = ""
        while token is not None:
            request = Request("GET", self._objects, given(wanted | {"pageToken": token}))
            entries, token = self._ask("listed", prefix, request, self._page)
            yield from (entry for entry in entries if entry.key > after)

    def _page(self, response: Response) -> tuple[list[Entry], str | None]:
        page = json.loads(response.body)
        found = page.get("items") or ()
        entries = [_entry(facts["name"].removeprefix(self._root), facts) for facts in found]
        entries = self._with_folders(entries, page.get("prefixes") or ())
        return entries, page.get("nextPageToken") or None

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        pieces, boundary = list(chunks), secrets.token_hex(16)
        facts = {
            "name": self._name(key),
            "md5Hash": content_md5(pieces),
            **self._storage_fields(key),
        }
        opening = (
            f"--{boundary}\r\nContent-Type: application/json; charset=UTF-8\r\n\r\n"
            f"{json.dumps(facts)}\r\n--{boundary}\r\nContent-Type: application/octet-stream\r\n\r\n"
        )
        request = Request(
            "POST",
            f"/upload{self._objects}",
            {"uploadType": "multipart", **_condition(overwrite)},
            {"content-type": f"multipart/related; boundary={boundary}"},
            [opening.encode(), *pieces, f"\r\n--{boundary}--\r\n".encode()],
        )
        return self._ask("written", key, request, _generation)

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        if not overwrite and self.find(upload.key):  # Composing takes long, so ask first.
            raise self._taken(upload.key)
        sources = [self._part_key(upload, part.token) for part in parts]
        with ContextThreadPool(_THREADS) as pool:
            while len(sources) > _MOST_COMPOSED:
                starts = range(0, len(sources), _MOST_COMPOSED)
                groups = [sources[start : start + _MOST_COMPOSED] for start in starts]
                sources = list(pool.map(lambda group: self._gather(upload, group), groups))
        if self._storage_class(upload.key) in (None, "STANDARD"):
            generation = self._compose(upload.key, sources, overwrite)
        else:  # A composed object has the class of its parts.
            generation = self._rewrite(self._gather(upload, sources), upload.key, overwrite)
        self.abort_upload(upload)
        return generation

    def _gather(self, upload: Upload, sources: Sequence[str]) -> str:
        key = self._part_key(upload, f"joined-{secrets.token_hex(8)}")
        self._compose(key, sources, overwrite=True)
        return key

    def _compose(self, key: str, sources: Sequence[str], overwrite: bool) -> str:
        order = {
            "sourceObjects": [{"name": self._name(source)} for source in sources],
            "destination": {"contentType": "application/octet-stream", **self._storage_fields(key)},
        }
        request = _json_post(f"{self._path(key)}/compose", _condition(overwrite), order)
        return self._ask("written", key, request, _generation)

    def _rewrite(self, source: str, key: str, overwrite: bool) -> str:
        path = f"{self._path(source)}/rewriteTo{self._path(key).removeprefix('/storage/v1')}"
        state: dict[str, Any] = {}
        while not state.get("done"):
            query = given({"rewriteToken": state.get("rewriteToken"), **_condition(overwrite)})
            request = _json_post(path, query, self._storage_fields(key))
            request.work_bytes = _REWRITE_STEP_BYTES
            state = self._ask("written", key, request, lambda step: json.loads(step.body))
        return str(state["resource"]["generation"])

    def _delete(self, key: str, generation: str | None = None) -> None:
        request = Request("DELETE", self._path(key), given({"generation": generation}))
        with suppress(NotFoundError):
            self._ask("deleted", key, request, id)

    def _remove_temporaries(self, prefix: str) -> None:
        """Deletes by generation, which leaves no older version in a bucket that keeps them."""
        found = [entry for entry in self.walk(prefix) if is_temporary(entry.key)]
        for entry in found:
            self._check_writable(entry.key)
        with ContextThreadPool(_THREADS) as pool:
            list(pool.map(lambda entry: self._delete(entry.key, entry.etag), found))

    def _path(self, key: str) -> str:
        return f"{self._objects}/{quote(self._name(key), safe='')}"

    def _storage_fields(self, key: str) -> dict[str, str]:
        usual = self.spec.access.storage_class and "STANDARD"
        return given({"storageClass": self._storage_class(key) or usual})

    def _send(self, request: Request) -> Response:
        query = query_string(
            given({**request.query, "userProject": self.spec.access.billing_project})
        )
        url = f"{self._endpoint}{request.path}?{query}"
        login = self._credentials.headers()
        response = self._transport.send(request, url, {**request.headers, **login})
        if response.status == 401 and (renewed := self._credentials.renewed(login)) != login:
            response = self._transport.send(request, url, {**request.headers, **renewed})
        if response.status >= 300:
            raise _refusal(response)
        return response

    def _translated(self, action: str, key: str, refusal: RefusalError) -> HydrovaultError:
        words = refusal.detail.lower()
        if refusal.status == 404 and (action == "listed" or "bucket does not exist" in words):
            refusal.remedy = "its bucket does not exist, so create it or check its name"
        elif refusal.status == 404 and action == "written":
            refusal.remedy = "its bucket or one of its parts is gone, so check the bucket's name"
        elif refusal.status in (401, 403) and self._credentials.is_anonymous:
            refusal.remedy = (
                "it was asked without credentials, so set GOOGLE_APPLICATION_CREDENTIALS, "
                "credentials_file or instance_role"
            )
        elif refusal.status == 401:
            refusal.remedy = "check the credentials"
        elif refusal.status == 403:
            refusal.remedy = f"the caller needs {_PERMISSIONS[action]}"
        elif "requester pays" in words:
            refusal.remedy = "its bucket bills its readers, so set billing_project"
        return super()._translated(action, key, refusal)


def _condition(overwrite: bool) -> dict[str, str]:
    return {} if overwrite else {"ifGenerationMatch": "0"}


def _json_post(path: str, query: Mapping[str, str], document: object) -> Request:
    headers = {"content-type": "application/json"}
    return Request("POST", path, query, headers, [json.dumps(document).encode()])


def _generation(response: Response) -> str:
    return str(json.loads(response.body)["generation"])


def _entry(key: str, facts: Mapping[str, Any]) -> Entry:
    size, created = int(facts.get("size", 0)), time_ns(facts.get("timeCreated"))
    return Entry(key, size, created, str(facts["generation"]))


def _refusal(response: Response) -> RefusalError:
    code, detail = "", response.body.decode(errors="replace")
    with suppress(ValueError, LookupError, TypeError):
        error = json.loads(detail)["error"]
        detail = str(error["message"])
        code = plain_code(error["errors"][0]["reason"])
    return RefusalError(response.status, code, " ".join(detail.split())[:300])
