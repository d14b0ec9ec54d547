"""An S3 bucket, or a folder in one, as a store.

s3fs supplies the session. Its file-like calls are not used: they read ahead,
treat keys as globs, and publish a partial object when a write is interrupted.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import Any

from aiobotocore.session import AioSession
from aiohttp import ClientError as TransportError
from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    HTTPClientError,
    IncompleteReadError,
    NoCredentialsError,
    SSLError,
)
from botocore.exceptions import ConnectionError as NoConnectionError
from fsspec.asyn import sync
from s3fs import S3FileSystem

from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import Bytes, Entry, Store, StoreUnavailableError
from hydrovault.stores.keys import as_folder, check_key, is_temporary
from hydrovault.stores.retry import retry
from hydrovault.times import SECOND_NS

# A temporary part fits in one request, so only a final key can be left with an open upload.
_UPLOAD_PART_BYTES = 64 << 20
_FAILURES = (OSError, BotoCoreError, ClientError, TransportError)
_BROKEN_CONNECTIONS = (
    ConnectionError,
    TimeoutError,
    NoConnectionError,
    HTTPClientError,
    IncompleteReadError,
    TransportError,
)
_READ_TIMEOUT_S = 30


class S3Store(Store):
    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._bucket, _, root = spec.url.partition("://")[2].partition("/")
        self._root = as_folder(root)
        session = AioSession()
        if not spec.instance_role:
            session.get_component("credential_provider").remove("iam-role")
        access = spec.s3
        self._s3 = S3FileSystem(
            session=session,
            endpoint_url=access.endpoint,
            key=access.access_key,
            secret=access.secret_key,
            anon=access.anonymous,
            client_kwargs={"region_name": access.region} if access.region else {},
            config_kwargs={"retries": {"total_max_attempts": 1}, "read_timeout": _READ_TIMEOUT_S},
            use_listings_cache=False,
            skip_instance_cache=True,
        )
        self._s3.retries = 1  # `retry` does the retrying.

    def stat(self, key: str) -> Entry:
        with self._errors("read", key):
            head = self._call("head_object", key)
        return _entry(key, head["ContentLength"], head)

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        check_key(keys[0])
        try:
            near = takewhile(lambda entry: entry.key <= max(keys), self.walk(keys[0]))
            return {entry.key: entry for entry in near if entry.key in keys}
        except StoreError as error:
            if isinstance(error.__cause__, PermissionError):  # It may be readable all the same.
                return super().look_up(keys)
            raise

    def _read(self, key: str, offset: int, length: int) -> bytes:
        def attempt() -> bytes:
            wanted = {"Key": self._root + key, "Range": f"bytes={offset}-{offset + length - 1}"}
            answer = self._s3.call_s3("get_object", Bucket=self._bucket, **wanted)
            return bytes(sync(self._s3.loop, _drain, answer["Body"]))

        check_key(key)
        with self._errors("read", key):
            return retry(attempt, _is_transient)

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        position = {"StartAfter": self._root + after} if after else {}
        level = {} if deep else {"Delimiter": "/"}
        while True:
            with self._errors("listed", prefix):
                page = self._request(
                    "list_objects_v2", Prefix=self._root + prefix, **level, **position
                )
            for found in page.get("Contents", ()):
                is_folder_marker = found["Key"].endswith("/") and not found["Size"]
                if not is_folder_marker:
                    yield _entry(found["Key"].removeprefix(self._root), found["Size"], found)
            if not page.get("IsTruncated"):
                return
            position = {"ContinuationToken": page["NextContinuationToken"]}

    def _write(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None:
        condition = {} if overwrite else {"IfNoneMatch": "*"}
        remaining = iter(chunks)
        body = _take(remaining, _UPLOAD_PART_BYTES)
        with self._errors("written", key):
            if len(body) < _UPLOAD_PART_BYTES:
                self._call("put_object", key, Body=body, **condition, **self._keeping(key))
            else:
                self._upload(key, body, remaining, condition)

    def _upload(
        self, key: str, body: bytes, remaining: Iterator[Bytes], condition: dict[str, str]
    ) -> None:
        upload = {
            "UploadId": self._call("create_multipart_upload", key, **self._keeping(key))["UploadId"]
        }
        try:
            parts: list[dict[str, Any]] = []
            while body:
                number = len(parts) + 1
                sent = self._call("upload_part", key, PartNumber=number, Body=body, **upload)
                parts.append({"PartNumber": number, "ETag": sent["ETag"]})
                # An upload may have only 10,000 parts, so late ones are larger.
                body = _take(remaining, _UPLOAD_PART_BYTES << number // 2000)
            listing = {"MultipartUpload": {"Parts": parts}}
            self._call("complete_multipart_upload", key, **listing, **upload, **condition)
        except BaseException:
            with suppress(*_FAILURES):
                self._call("abort_multipart_upload", key, **upload)
            raise

    def _delete(self, key: str) -> None:
        with self._errors("deleted", key):
            self._call("delete_object", key)

    def remove_parts(self, key: str, attempt: str = "") -> None:
        super().remove_parts(key, attempt)
        if attempt:
            return
        with self._errors("cleaned up", key), suppress(PermissionError):
            path = self._root + key
            listing = self._request("list_multipart_uploads", Prefix=path)
            for upload in listing.get("Uploads", ()):
                if upload["Key"] == path:
                    with suppress(FileNotFoundError):  # Its own job has just ended it.
                        self._call("abort_multipart_upload", key, UploadId=upload["UploadId"])

    def _call(self, method: str, key: str, **arguments: Any) -> Any:
        check_key(key)
        return self._request(method, Key=self._root + key, **arguments)

    def _request(self, method: str, **arguments: Any) -> Any:
        return retry(
            lambda: self._s3.call_s3(method, Bucket=self._bucket, **arguments), _is_transient
        )

    def _keeping(self, key: str) -> dict[str, str]:
        """How to keep an object. Colder classes bill for months, so only archives go there."""
        access = self.spec.s3
        is_cold = not (is_temporary(key) or key.endswith((".json", ".sha256")))
        settings = {
            "StorageClass": access.storage_class if is_cold else None,
            "ServerSideEncryption": access.encryption,
            "SSEKMSKeyId": access.kms_key,
        }
        return {name: value for name, value in settings.items() if value}

    @contextmanager
    def _errors(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            raise self._translated(action, key, error) from error

    def _translated(self, action: str, key: str, error: Exception) -> HydrovaultError:
        code = _response(error).get("Error", {}).get("Code")
        if code in ("PreconditionFailed", "ConditionalRequestConflict"):
            return self._taken(key)
        if code == "InvalidObjectState":
            return StoreError(f"{self.spec.describe(key)} is in cold storage; have S3 restore it")
        if code == "InvalidRange":
            return self.changed(key)
        if code in ("404", "NoSuchKey"):
            return self.missing(key)
        if isinstance(error, NoCredentialsError):
            return StoreError(
                f"{self.spec.describe(key)} cannot be {action} without credentials; set "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or HYDROVAULT_INSTANCE_ROLE=true. "
                "To read a public bucket, use the option anonymous"
            )
        failure = self._failed(action, key, error)
        return StoreUnavailableError(*failure.args) if _is_transient(error) else failure


def _response(error: Exception) -> Any:
    return getattr(error.__cause__ or error, "response", None) or {}


def _is_transient(error: Exception) -> bool:
    if response := _response(error):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500)
        code = response.get("Error", {}).get("Code")
        return status in (408, 429, 500, 502, 503, 504) or code == "RequestTimeout"
    return isinstance(error, _BROKEN_CONNECTIONS) and not isinstance(error, SSLError)


async def _drain(body: Any) -> Any:
    try:
        return await body.read()
    finally:
        body.close()


def _entry(key: str, size: int, facts: dict[str, Any]) -> Entry:
    # Whole seconds, since a listing can be more precise than a HEAD of the same object.
    mtime_ns = int(facts["LastModified"].timestamp()) * SECOND_NS
    return Entry(key, size, mtime_ns, facts.get("ETag", "").strip('"') or None)


def _take(chunks: Iterator[Bytes], enough: int) -> bytes:
    taken = []
    while enough > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        enough -= len(chunk)
    return b"".join(taken)
