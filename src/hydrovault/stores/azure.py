"""An Azure Blob Storage container, or a folder in one, as a store."""

import base64
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element

from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.settings.stores import COLD_CLASSES, StoreSpec
from hydrovault.stores.azure_signing import Account
from hydrovault.stores.bucket import BucketStore, content_md5, given, xml, xml_refusal
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload
from hydrovault.stores.remote import RefusalError, etag_of, if_match, time_ns
from hydrovault.stores.transport import Request, Response

_PAGE_OBJECTS = 5000
_REMEDIES = {
    "ContainerNotFound": "its container does not exist, so create it or check its name",
    "InvalidBlockList": "another job has written or removed it meanwhile, so try again",
    "BlobArchived": "what it would replace is in cold storage, so restore or delete it first",
    "LeaseIdMissing": "another program holds a lease on it, so end that",
}


class AzureStore(BucketStore):
    """A store in an Azure container.

    The parts of an upload are uncommitted blocks, which never become objects.
    """

    max_parts = 50_000
    lists_from_any_key = False
    max_name_bytes = 4096  # Azure counts 1,024 characters, and says so itself.

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._bucket, _, host = self._bucket.partition("@")
        self._account = Account(spec, host)
        self._has_folders = False

    def stat(self, key: str) -> Entry:
        def parse(response: Response) -> Entry:
            headers = response.headers
            if headers.get("x-ms-meta-hdi_isfolder", "").lower() == "true":
                raise self.missing(key)
            return Entry(
                key,
                int(headers["content-length"]),
                time_ns(headers.get("last-modified")),
                etag_of(headers.get("etag")),
                is_cold=headers.get("x-ms-access-tier") in COLD_CLASSES["az"],
            )

        return self._ask("read", key, Request("HEAD", self._path(key), is_read=True), parse)

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        request = Request("GET", self._path(key), {}, if_match(etag))
        return self._read_range(key, offset, length, etag, request)

    def _entries(self, prefix: str, after: str, deep: bool) -> Iterator[Entry]:
        """Azure cannot start a listing at a key, so one that resumes skips the rest."""
        entries = self._all(prefix, deep)
        return dropwhile(lambda entry: self._rank(entry.key) <= self._rank(after), entries)

    def _rank(self, key: str) -> str:
        """An account with real folders (Data Lake) sorts `/` before all else."""
        return key.replace("/", "\0") if self._has_folders else key

    def _all(self, prefix: str, deep: bool) -> Iterator[Entry]:
        wanted = {
            "restype": "container",
            "comp": "list",
            "include": "metadata",
            "prefix": self._prefixed(prefix),
            "delimiter": not deep and "/",
            "maxresults": str(_PAGE_OBJECTS),
        }
        marker: str | None = ""
        while marker is not None:
            request = Request("GET", f"/{quote(self._bucket)}", given(wanted | {"marker": marker}))
            entries, marker = self._ask("listed", prefix, request, self._page)
            yield from entries

    def _page(self, response: Response) -> tuple[list[Entry], str | None]:
        if (page := xml(response)).tag != "EnumerationResults":
            raise ValueError(f"{page.tag} in place of a listing")
        self._has_folders |= page.find("Blobs/Blob/Properties/ResourceType") is not None
        blobs = (blob for blob in page.iterfind("Blobs/Blob") if not _is_folder(blob))
        folders = map(_name_in, page.iterfind("Blobs/BlobPrefix"))
        entries = self._with_folders(list(map(self._entry, blobs)), folders)
        return entries, page.findtext("NextMarker") or None

    def _entry(self, blob: Element) -> Entry:
        return Entry(
            _name_in(blob).removeprefix(self._root),
            int(blob.findtext("Properties/Content-Length", "")),
            time_ns(blob.findtext("Properties/Last-Modified")),
            etag_of(blob.findtext("Properties/Etag")),
            is_cold=blob.findtext("Properties/AccessTier") in COLD_CLASSES["az"],
        )

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        headers = {"x-ms-blob-type": "BlockBlob", **self._publish_headers(key, overwrite)}
        return self._write(key, {}, headers, list(chunks))

    def _send_part(self, upload: Upload, number: int, pieces: Sequence[Bytes]) -> str:
        if not pieces:
            return ""  # A block cannot be empty.
        # Rival uploads share a blob's blocks, whose ids must all be of one length.
        block = base64.b64encode(secrets.token_hex(12).encode()).decode()
        self._write(upload.key, {"comp": "block", "blockid": block}, {}, pieces)
        return block

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        blocks = "".join(f"<Latest>{part.token}</Latest>" for part in parts if part.token)
        body = f'<?xml version="1.0" encoding="utf-8"?><BlockList>{blocks}</BlockList>'.encode()
        headers = self._publish_headers(upload.key, overwrite)
        return self._write(upload.key, {"comp": "blocklist"}, headers, [body])

    def _drop_parts(self, upload: Upload) -> None:
        """Azure has no call for it. It drops them once the blob is written, or after a week."""

    def _delete(self, key: str) -> None:
        with suppress(NotFoundError):
            self._ask("deleted", key, Request("DELETE", self._path(key)), id)

    def _write(
        self, key: str, query: dict[str, str], headers: dict[str, str], body: Sequence[Bytes]
    ) -> str | None:
        headers = headers | {"content-md5": content_md5(body)}
        request = Request("PUT", self._path(key), query, headers, body)
        return self._ask("written", key, request, self._version)

    def _publish_headers(self, key: str, overwrite: bool) -> dict[str, str]:
        tier = self._storage_class(key)
        return given({"if-none-match": not overwrite and "*", "x-ms-access-tier": tier})

    def _check_writable(self, key: str) -> None:
        super()._check_writable(key)
        if "\\" in key or key.endswith("."):
            raise InvalidRequestError(
                f"{self.spec.describe(key)} has a backslash or a final dot, which Azure would "
                "silently change; rename the file"
            )

    def _path(self, key: str) -> str:
        name = self._name(key)
        return f"/{quote(self._bucket)}/{quote(name)}"

    def _send(self, request: Request) -> Response:
        response = self._transport.send(request, *self._account.signed(request))
        if response.status >= 300:
            raise xml_refusal(response)
        return response

    def _translated(self, action: str, key: str, refusal: RefusalError) -> HydrovaultError:
        if refusal.code == "BlobAlreadyExists":
            return self._taken(key)
        if refusal.code in ("BlobArchived", "BlobBeingRehydrated") and action == "read":
            return self._cold(key)
        if refusal.code in _REMEDIES:
            refusal.remedy = _REMEDIES[refusal.code]
        elif refusal.status in (401, 403):
            refusal.remedy = (
                "check the account's key, the SAS token's rights and expiry, or the caller's role"
            )
        return super()._translated(action, key, refusal)


def _name_in(listed: Element) -> str:
    name = listed.findtext("Name", "")
    return name if listed.find("Name[@Encoded='true']") is None else unquote(name)


def _is_folder(blob: Element) -> bool:
    is_marked = blob.findtext("Metadata/hdi_isfolder", "").lower() == "true"
    return is_marked or blob.findtext("Properties/ResourceType") == "directory"
