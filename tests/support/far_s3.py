"""A stand-in for S3 that is as slow to answer as a distant one, and notes all that it is asked.

It costs little processor time, so a benchmark that shares cores with it measures the client. It
checks no signature, and has one bucket under every name.
"""

import os
import re
import secrets
import socketserver
import tempfile
import threading
import time
from bisect import bisect_right, insort
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote

_LEAST_PART_BYTES = 5 << 20
_PAGE_KEYS = 1000
_BURST_BYTES = 1 << 20
_DATES = "Mon, 01 Jan 2024 00:00:00 GMT", "2024-01-01T00:00:00.000Z"


@dataclass
class Call:
    """One request. `moved_bytes` counts only the contents of objects."""

    method: str
    key: str
    query: dict
    headers: dict
    moved_bytes: int = 0


@dataclass
class _Object:
    files: list[tuple[Path, int]]
    etag: str = field(default_factory=lambda: f'"{secrets.token_hex(8)}"')

    @property
    def size(self):
        return sum(size for _, size in self.files)


class RefusedError(Exception):
    """Raised with a status and one of S3's codes, also by a test's `before`."""


class FarS3(socketserver.ThreadingTCPServer):
    """Each request waits for `delay_s`, and each connection carries `bytes_per_s` at most."""

    daemon_threads = True
    request_queue_size = 1024

    def __init__(self, delay_s=0.03, bytes_per_s=80e6):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.delay_s, self.bytes_per_s = delay_s, bytes_per_s
        self.before = lambda call: None
        """Is given each request before it is answered."""
        self.calls: list[Call] = []
        self.published: list[str] = []
        """Every key that was ever written, as a versioned bucket would keep it."""
        self.objects: dict[str, _Object] = {}
        self.uploads: dict[str, tuple[str, dict[int, _Object]]] = {}
        self.lock = threading.Lock()
        self._keys: list[str] = []
        self._scratch = tempfile.TemporaryDirectory()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self._scratch.cleanup()

    def handle_error(self, *_):
        """Clients are killed on purpose."""

    def show(self, folder, prefix):
        """Serves a folder's files under `prefix`, without copying them."""
        for path in Path(folder).rglob("*"):
            if path.is_file():
                key = f"{prefix}/{path.relative_to(folder)}"
                self.set(key, _Object([(path, path.stat().st_size)]))

    def put(self, key, data):
        (path := self.new_path()).write_bytes(data)
        self.set(key, _Object([(path, len(data))]))

    def get(self, key):
        return b"".join(path.read_bytes() for path, _ in self.objects[key].files)

    def keys(self, prefix):
        return [key for key in self._keys if key.startswith(prefix)]

    def remove(self, prefix):
        """Forgets objects, and frees their disk space."""
        for key in self.keys(prefix):
            for path, _ in self.objects[key].files:
                if path.parent == Path(self._scratch.name):
                    path.unlink()
            self.set(key, None)

    def take_calls(self):
        calls, self.calls = self.calls, []
        return calls

    def new_path(self):
        return Path(self._scratch.name, secrets.token_hex(8))

    def set(self, key, found, *, must_be_new=False):
        with self.lock:
            if key in self.objects:
                if must_be_new:
                    raise RefusedError(412, "PreconditionFailed")
                del self.objects[key], self._keys[bisect_right(self._keys, key) - 1]
            if found:
                self.objects[key] = found
                insort(self._keys, key)

    def page(self, prefix, after, is_deep):
        """The listed objects, with None for a folder's, and whether more follow."""
        found = []
        with self.lock:
            start = max(bisect_right(self._keys, after), bisect_right(self._keys, prefix) - 1)
            for key in self._keys[start:]:
                end = 0 if is_deep else key.find("/", len(prefix)) + 1
                if key.startswith(prefix) and not end:
                    found.append((key, self.objects[key]))
                elif key.startswith(prefix) and key[:end] != (found[-1][0] if found else after):
                    found.append((key[:end], None))
                if len(found) > _PAGE_KEYS or key[: len(prefix)] > prefix:
                    break
        return found[:_PAGE_KEYS], len(found) > _PAGE_KEYS


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: FarS3

    def handle(self):
        while line := self.rfile.readline().decode():
            method, target, _ = line.split()
            headers = {}
            while header := self.rfile.readline().decode().strip():
                name, _, value = header.partition(":")
                headers[name.lower()] = value.strip()
            path, _, query = target.partition("?")
            key = unquote(path[1:].partition("/")[2])
            call = Call(method, key, dict(parse_qsl(query, keep_blank_values=True)), headers)
            self.server.calls.append(call)
            length = int(headers.get("content-length", 0))
            body = self._receive(call, length) if method == "PUT" else self.rfile.read(length)
            time.sleep(self.server.delay_s)
            try:
                self.server.before(call)
                self._answer(call, body)
            except RefusedError as refusal:
                status, code = refusal.args
                self._send(status, "" if method == "HEAD" else _xml("Error", Code=code))

    def _answer(self, call, body):
        server, query = self.server, call.query
        if "uploadId" in query:
            self._upload(call, body)
        elif "uploads" in query and call.method == "POST":
            server.uploads[name := secrets.token_hex(8)] = call.key, {}
            self._send(200, _xml("InitiateMultipartUploadResult", UploadId=name))
        elif "uploads" in query:
            under_way = [(key, name) for name, (key, _) in list(server.uploads.items())]
            rows = (_xml("Upload", Key=key, UploadId=name) for key, name in under_way)
            self._send(200, _xml("ListMultipartUploadsResult", *rows))
        elif not call.key:
            self._list(query)
        elif call.method == "PUT":
            self._publish(call, body)
            self._send(200, etag=body.etag)
        elif call.method == "DELETE":
            server.set(call.key, None)
            self._send(204)
        else:
            self._read(call)

    def _upload(self, call, body):
        uploads, name = self.server.uploads, call.query["uploadId"]
        if (upload := uploads.get(name)) is None:
            raise RefusedError(404, "NoSuchUpload")
        if call.method == "PUT":
            upload[1][int(call.query["partNumber"])] = body
            return self._send(200, etag=body.etag)
        if call.method == "DELETE":
            uploads.pop(name, None)
            return self._send(204)
        parts = [upload[1][int(number)] for number in re.findall(rb"<PartNumber>(\d+)", body)]
        if min((part.size for part in parts[:-1]), default=_LEAST_PART_BYTES) < _LEAST_PART_BYTES:
            raise RefusedError(400, "EntityTooSmall")
        self._publish(call, whole := _Object([file for part in parts for file in part.files]))
        uploads.pop(name, None)
        return self._send(200, _xml("CompleteMultipartUploadResult", ETag=whole.etag))

    def _publish(self, call, made):
        self.server.set(call.key, made, must_be_new="if-none-match" in call.headers)
        self.server.published.append(call.key)

    def _list(self, query):
        after = query.get("continuation-token") or query.get("start-after", "")
        found, has_more = self.server.page(query.get("prefix", ""), after, "delimiter" not in query)
        rows = (
            _xml("Contents", Key=quote(key), Size=each.size, ETag=each.etag, LastModified=_DATES[1])
            if each
            else _xml("CommonPrefixes", Prefix=quote(key))
            for key, each in found
        )
        more = {"IsTruncated": "true", "NextContinuationToken": found[-1][0]} if has_more else {}
        self._send(200, _xml("ListBucketResult", *rows, EncodingType="url", **more))

    def _read(self, call):
        if (found := self.server.objects.get(call.key)) is None:
            raise RefusedError(404, "NoSuchKey")
        if call.headers.get("if-match", found.etag) != found.etag:
            raise RefusedError(412, "PreconditionFailed")
        wanted, headers = range(found.size), {"etag": found.etag, "last-modified": _DATES[0]}
        if asked := re.fullmatch(r"bytes=(\d+)-(\d+)", call.headers.get("range", "")):
            if not (wanted := wanted[int(asked[1]) : int(asked[2]) + 1]):
                raise RefusedError(416, "InvalidRange")
            headers["content-range"] = f"bytes {wanted[0]}-{wanted[-1]}/{found.size}"
        self._send(206 if asked else 200, length=len(wanted), **headers)
        started, position = time.monotonic(), 0
        for path, size in found.files if call.method == "GET" else ():
            own = range(max(wanted.start - position, 0), min(wanted.stop - position, size))
            position += size
            for start in own[::_BURST_BYTES]:
                count = min(_BURST_BYTES, own.stop - start)
                self._hold_to_rate(call, count, started)
                with open(path, "rb", buffering=0) as file:
                    self.connection.sendfile(file, start, count)

    def _receive(self, call, length):
        path, started = self.server.new_path(), time.monotonic()
        with open(path, "wb", buffering=0) as file:
            while left := length - call.moved_bytes:
                if not (data := self.rfile.read(min(left, _BURST_BYTES))):
                    with suppress(OSError):
                        os.unlink(path)
                    raise ConnectionResetError
                file.write(data)
                self._hold_to_rate(call, len(data), started)
        return _Object([(path, length)])

    def _hold_to_rate(self, call, count, started):
        call.moved_bytes += count
        time.sleep(max(0, started + call.moved_bytes / self.server.bytes_per_s - time.monotonic()))

    def _send(self, status, text="", length=None, **headers):
        body = text.encode()
        headers["content-length"] = len(body) if length is None else length
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self.connection.sendall(f"HTTP/1.1 {status} -\r\n{lines}\r\n".encode() + body)


def _xml(name, *children, **fields):
    texts = {
        tag: str(text).replace("&", "&amp;").replace("<", "&lt;") for tag, text in fields.items()
    }
    inner = "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts.items())
    return f"<{name}>{inner}{''.join(children)}</{name}>"
