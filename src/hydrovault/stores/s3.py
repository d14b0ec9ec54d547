"""An S3 bucket, or a folder in one, as a store."""

import base64
import hashlib
import threading
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote, unquote_plus
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.settings.stores import COLD_CLASSES, StoreSpec
from hydrovault.stores.bucket import BucketStore, content_md5, given, query_string, xml, xml_refusal
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload
from hydrovault.stores.remote import RefusalError, etag_of, if_match, time_ns
from hydrovault.stores.s3_signing import Route, find_route, signed
from hydrovault.stores.transport import Request, Response

_EXPIRED = ("ExpiredToken", "TokenRefreshRequired")
_WRONG_KEYS = ("InvalidAccessKeyId", "InvalidToken", "SignatureDoesNotMatch")
_TRANSIENT = ("RequestTimeout", "ConditionalRequestConflict", "OperationAborted", "BadDigest")
_RELOAD_EVERY_S = 1
_REMEDIES = {
    **dict.fromkeys(_EXPIRED, "the credentials have expired, so renew them and try again"),
    **dict.fromkeys(_WRONG_KEYS, "check the access key, the secret key and the session token"),
    "NoSuchBucket": "its bucket does not exist, so create it or check its name",
    "NoSuchUpload": "its upload was ended by another job or a lifecycle rule, so try again",
    "RequestTimeTooSkewed": "set this machine's clock",
    "ConditionalRequestConflict": "another writer is busy with it, so try again",
}
_PERMISSIONS = {
    "read": "s3:GetObject and s3:ListBucket",
    "listed": "s3:ListBucket",
    "written": "s3:PutObject",
    "deleted": "s3:DeleteObject",
    "cleaned up": "s3:ListBucketMultipartUploads and s3:AbortMultipartUpload",
}


class S3Store(BucketStore):
    """A store in an S3 bucket.

    Uploads are S3's multipart uploads, whose parts never become objects.
    """

    min_part_bytes = 5 << 20

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        if self._bucket.endswith(("--x-s3", "--xa-s3")):
            raise InvalidRequestError(
                f"{spec.describe('')} is a directory bucket (S3 Express), which cannot list its "
                "keys in order; use a general purpose bucket"
            )
        self._route: Route | None = None
        self._reloaded_at = -float("inf")
        self._routing = threading.Lock()

    def stat(self, key: str) -> Entry:
        def parse(response: Response) -> Entry:
            headers = response.headers
            is_cold = headers.get("x-amz-storage-class") in COLD_CLASSES["s3"]
            is_restored = 'ongoing-request="false"' in headers.get("x-amz-restore", "")
            return Entry(
                key,
                int(headers["content-length"]),
                time_ns(headers.get("last-modified")),
                etag_of(headers.get("etag")),
                is_cold=(is_cold or "x-amz-archive-status" in headers) and not is_restored,
            )

        return self._ask("read", key, Request("HEAD", self._path(key), is_read=True), parse)

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        request = Request("GET", self._path(key), {}, if_match(etag))
        return self._read_range(key, offset, length, etag, request)

    def _entries(self, prefix: str, after: str, deep: bool) -> Iterator[Entry]:
        wanted = {"list-type": "2", "encoding-type": "url", "prefix": self._prefixed(prefix)}
        wanted |= {} if deep else {"delimiter": "/"}
        position: dict[str, str] | None = {"start-after": self._prefixed(after)} if after else {}
        while position is not None:
            request = Request("GET", query=wanted | position)
            entries, position = self._ask("listed", prefix, request, self._page)
            yield from entries

    def _page(self, response: Response) -> tuple[list[Entry], dict[str, str] | None]:
        page = _document(response, "ListBucketResult")
        decode = unquote_plus if page.findtext("EncodingType") == "url" else str
        entries = [
            Entry(
                decode(found.findtext("Key", "")).removeprefix(self._root),
                int(found.findtext("Size", "")),
                time_ns(found.findtext("LastModified")),
                etag_of(found.findtext("ETag")),
                is_cold=found.findtext("StorageClass") in COLD_CLASSES["s3"],
            )
            for found in page.iterfind("Contents")
        ]
        folders = (decode(found.text or "") for found in page.iterfind("CommonPrefixes/Prefix"))
        entries = self._with_folders(entries, folders)
        if page.findtext("IsTruncated") != "true":
            return entries, None
        return entries, {"continuation-token": _text(page, "NextContinuationToken")}

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        headers = self._storage_headers(key) | ({} if overwrite else {"if-none-match": "*"})
        request = Request("PUT", self._path(key), {}, headers, list(chunks))
        return self._ask("written", key, request, self._version)

    def _begin(self, key: str) -> str:
        # No checksum algorithm is declared: S3 would then allow no gaps in the parts' numbers.
        request = Request("POST", self._path(key), {"uploads": ""}, self._storage_headers(key))
        return self._ask("written", key, request, lambda begun: _text(xml(begun), "UploadId"))

    def _send_part(self, upload: Upload, number: int, pieces: Sequence[Bytes]) -> str:
        query = {"partNumber": str(number), "uploadId": upload.id}
        request = Request("PUT", self._path(upload.key), query, {}, pieces)
        return self._ask("written", upload.key, request, lambda sent: sent.headers["etag"])

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        def parse(response: Response) -> str | None:
            return etag_of(_document(response, "CompleteMultipartUploadResult").findtext("ETag"))

        listed = "".join(
            f"<Part><PartNumber>{part.number}</PartNumber><ETag>{escape(part.token)}</ETag></Part>"
            for part in parts
        )
        body = (
            '<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
            f"{listed}</CompleteMultipartUpload>"
        ).encode()
        headers = {"content-type": "application/xml"}
        headers |= {} if overwrite else {"if-none-match": "*"}
        request = Request("POST", self._path(upload.key), {"uploadId": upload.id}, headers, [body])
        request.work_bytes = sum(part.size for part in parts)
        return self._ask("written", upload.key, request, parse)

    def _drop_parts(self, upload: Upload) -> None:
        with suppress(NotFoundError):  # It has been completed or aborted already.
            request = Request("DELETE", self._path(upload.key), {"uploadId": upload.id})
            self._ask("cleaned up", upload.key, request, id)

    def _delete(self, key: str) -> None:
        with suppress(NotFoundError):
            self._ask("deleted", key, Request("DELETE", self._path(key)), id)

    def remove_parts(self, key: str, attempt: str = "") -> None:
        super().remove_parts(key, attempt)
        if attempt:
            return
        with self._cleaning_up(key):
            for upload in self._open_uploads(key):
                self._drop_parts(upload)

    def has_parts(self, key: str) -> bool:
        return bool(self._open_uploads(key)) or super().has_parts(key)

    def _open_uploads(self, key: str) -> list[Upload]:
        request = Request("GET", query={"uploads": "", "prefix": self._name(key)})
        return [
            Upload(key, found.findtext("UploadId", ""))
            for found in self._ask("cleaned up", key, request, xml).iterfind("Upload")
            if found.findtext("Key") == self._name(key)
        ]

    def _path(self, key: str) -> str:
        return f"/{quote(self._name(key))}"

    def _storage_headers(self, key: str) -> dict[str, str]:
        return given(
            {
                "x-amz-storage-class": self._storage_class(key),
                "x-amz-server-side-encryption": self.spec.access.encryption,
                "x-amz-server-side-encryption-aws-kms-key-id": self.spec.access.kms_key,
            }
        )

    def _send(self, request: Request) -> Response:
        route = self._route or self._rerouted(None)
        try:
            return self._send_by(route, request)
        except RefusalError as refusal:
            region = refusal.headers.get("x-amz-bucket-region", route.region)
            if region != route.region and refusal.status in (301, 302, 307, 400):
                return self._send_by(self._rerouted(route, region), request)
            if refusal.code in _EXPIRED + _WRONG_KEYS:
                renewed = self._rerouted(route, route.region)
                if renewed.keys() != route.keys():
                    return self._send_by(renewed, request)
            raise

    def _rerouted(self, failed: Route | None, region: str | None = None) -> Route:
        """Reads the credentials anew, unless another thread has just done so."""
        with self._routing:
            is_reload = failed is not None and region == failed.region
            is_due = not is_reload or time.monotonic() > self._reloaded_at + _RELOAD_EVERY_S
            if self._route is None or (self._route is failed and is_due):
                self._route = find_route(self.spec, self._bucket, region)
                self._transport.ca_file = self._route.ca_file
                self._reloaded_at = time.monotonic() if is_reload else self._reloaded_at
            return self._route

    def _send_by(self, route: Route, request: Request) -> Response:
        query = query_string(request.query)
        url = f"{route.url}{request.path}{'?' if query else ''}{query}"
        headers = {**request.headers, **_checksums(request, route)}
        if self.spec.access.requester_pays:
            headers["x-amz-request-payer"] = "requester"
        if keys := route.keys():
            headers = signed(request.method, url, headers, keys, route.region)
        response = self._transport.send(request, url, headers)
        if response.status < 300:
            return response
        if request.method == "HEAD" and response.status in (301, 400, 403):
            # The response to a HEAD has no body to give the cause in.
            self._send_by(route, replace(request, method="GET", headers={"range": "bytes=0-0"}))
        refusal = xml_refusal(response)
        refusal.is_transient = refusal.code in _TRANSIENT
        raise refusal

    def _translated(self, action: str, key: str, refusal: RefusalError) -> HydrovaultError:
        if refusal.code == "InvalidObjectState":
            return self._cold(key)
        if refusal.code == "NoCredentials":
            place = self.spec.describe(key)
            return StoreError(f"{place} cannot be {action} without credentials; {refusal.remedy}")
        if refusal.code == "NoSuchUpload" and action == "cleaned up":
            return self.missing(key)
        if refusal.code in _REMEDIES:
            refusal.remedy = _REMEDIES[refusal.code]
        elif refusal.status == 403:
            refusal.remedy = f"the caller needs {_PERMISSIONS[action]}"
            if action in ("read", "listed") and not self.spec.access.requester_pays:
                refusal.remedy += ", or requester_pays if the bucket is of that kind"
        return super()._translated(action, key, refusal)


def _checksums(request: Request, route: Route) -> Mapping[str, str]:
    """Gives the cheapest checksum that S3 checks, and that a bucket with Object Lock accepts.

    It goes in a header. As a trailer it needs a framing that some servers store as data.
    """
    if request.method != "PUT":
        return {"x-amz-content-sha256": hashlib.sha256(b"".join(request.body)).hexdigest()}
    if route.wants_md5:
        return {"content-md5": content_md5(request.body)}
    crc = 0
    for piece in request.body:
        crc = zlib.crc32(piece, crc)
    encoded = base64.b64encode(crc.to_bytes(4)).decode()
    return {"x-amz-sdk-checksum-algorithm": "CRC32", "x-amz-checksum-crc32": encoded}


def _document(response: Response, tag: str) -> Element:
    """Parses a response. S3 can send the status 200, and then an error as the body."""
    root = xml(response)
    if root.tag == "Error":
        refusal = xml_refusal(response)
        statuses = {"PreconditionFailed": 412, "InternalError": 500, "SlowDown": 503}
        refusal.status = statuses.get(refusal.code, 400)
        refusal.is_transient = refusal.code in (*_TRANSIENT, "ServiceUnavailable")
        raise refusal
    if not root.tag.startswith(tag.removesuffix("Result")):  # Some servers end it otherwise.
        raise ValueError(f"{root.tag} in place of {tag}")
    return root


def _text(parent: Element, tag: str) -> str:
    if not (text := parent.findtext(tag)):
        raise ValueError(f"no {tag}")
    return text
