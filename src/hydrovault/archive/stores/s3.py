"""An S3 bucket, or a folder in one, as a store.

s3fs supplies the session and the retries. Its file-like calls are not used: they read ahead,
treat keys as globs, and publish a partial object when a write is interrupted.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import Any

from aiobotocore.session import AioSession
from aiohttp import ClientError as TransportError
from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError
from fsspec.asyn import sync
from s3fs import S3FileSystem

from hydrovault.archive.stores.base import Bytes, Entry, Store, StoreSpec
from hydrovault.archive.stores.keys import as_folder, check_key
from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.times import SECOND_NS

# What one task writes fits in one request, so a killed task leaves no open upload behind.
_UPLOAD_PART_BYTES = 64 << 20
_FAILURES = (OSError, BotoCoreError, ClientError, TransportError)


class S3Store(Store):
    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._bucket, _, root = spec.url.partition("://")[2].partition("/")
        self._root = as_folder(root)
        session = AioSession()
        if not spec.instance_role:
            session.get_component("credential_provider").remove("iam-role")
        self._s3 = S3FileSystem(session=session, use_listings_cache=False, skip_instance_cache=True)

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
        with self._errors("read", key):
            body = self._call("get_object", key, Range=f"bytes={offset}-{offset + length - 1}")
            data: bytes = sync(self._s3.loop, _drain, body["Body"])
        return data

    def walk(self, prefix: str, after: str = "") -> Iterator[Entry]:
        position = {"StartAfter": self._root + after} if after else {}
        while True:
            with self._errors("listed", prefix):
                page = self._s3.call_s3(
                    "list_objects_v2", Bucket=self._bucket, Prefix=self._root + prefix, **position
                )
            for found in page.get("Contents", ()):
                is_folder_marker = found["Key"].endswith("/") and not found["Size"]
                if not is_folder_marker:
                    yield _entry(found["Key"].removeprefix(self._root), found["Size"], found)
            if not page.get("IsTruncated"):
                return
            position = {"ContinuationToken": page["NextContinuationToken"]}

    def write(
        self, key: str, chunks: Iterable[Bytes], *, overwrite: bool, mtime_ns: int | None = None
    ) -> None:
        condition = {} if overwrite else {"IfNoneMatch": "*"}
        remaining = iter(chunks)
        body = _take(remaining, _UPLOAD_PART_BYTES)
        with self._errors("written", key):
            if len(body) < _UPLOAD_PART_BYTES:
                self._call("put_object", key, Body=body, **condition)
            else:
                self._upload(key, body, remaining, condition)

    def _upload(
        self, key: str, body: bytes, remaining: Iterator[Bytes], condition: dict[str, str]
    ) -> None:
        upload = {"UploadId": self._call("create_multipart_upload", key)["UploadId"]}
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

    def delete(self, key: str) -> None:
        with self._errors("deleted", key):
            self._call("delete_object", key)

    def sweep(self, key: str, label: str = "") -> None:
        super().sweep(key, label)
        if label:
            return
        with self._errors("cleaned up", key), suppress(PermissionError):
            path = self._root + key
            listing = self._s3.call_s3("list_multipart_uploads", Bucket=self._bucket, Prefix=path)
            for upload in listing.get("Uploads", ()):
                if upload["Key"] == path:
                    self._call("abort_multipart_upload", key, UploadId=upload["UploadId"])

    def _call(self, method: str, key: str, **arguments: Any) -> Any:
        check_key(key)
        return self._s3.call_s3(method, Bucket=self._bucket, Key=self._root + key, **arguments)

    @contextmanager
    def _errors(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            raise self._translated(action, key, error) from error

    def _translated(self, action: str, key: str, error: Exception) -> HydrovaultError:
        response = getattr(error.__cause__ or error, "response", None) or {}
        code = response.get("Error", {}).get("Code")
        if code in ("PreconditionFailed", "ConditionalRequestConflict"):
            return self._taken(key)
        if code == "InvalidRange":
            return self.changed(key)
        if code in ("404", "NoSuchKey"):
            return self.missing(key)
        if isinstance(error, NoCredentialsError):
            return StoreError(
                f"{self.spec.describe(key)} cannot be {action} without credentials; set "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or HYDROVAULT_INSTANCE_ROLE=true"
            )
        return self._failed(action, key, error)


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
