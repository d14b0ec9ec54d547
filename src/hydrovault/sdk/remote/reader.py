"""The reading calls, over HTTP."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from urllib.parse import unquote

import httpx

from hydrovault.errors import ConflictError, CutOffError, HydrovaultError
from hydrovault.query.request import Query
from hydrovault.results import File, Span, Stream
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.queries import id_of
from hydrovault.sdk.reader import Reader
from hydrovault.sdk.remote.connection import Connection, given, path_of
from hydrovault.sdk.responses import Response, Sampling
from hydrovault.sdk.seekable import Block, SeekableFile
from hydrovault.times import format_time, parse_time

# About a frame: the service decodes that much for the smallest read.
_BLOCK_BYTES = 1 << 20


class RemoteReader(Reader):
    """The reading calls of a `Client`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def close(self) -> None:
        self._connection.close()

    def _streams(self, search: Mapping[str, str]) -> list[Stream]:
        return [from_body(Stream, body) for body in self._connection.pages("/v1/streams", **search)]

    def stream(self, stream: str | Stream) -> Stream:
        return from_body(Stream, self._connection.json("GET", path_of("stream", id_of(stream))))

    def _files(self, stream: str | None, search: Mapping[str, str]) -> Iterator[File]:
        bodies = self._connection.pages("/v1/files", stream=stream, **search)
        return (from_body(File, body) for body in bodies)

    def open_file(self, file: str | File) -> io.BufferedReader:
        found = from_body(File, self._connection.json("GET", path_of("file", id_of(file))))
        return SeekableFile(found.name, found.size, _Content(self._connection, found).fetch)

    def _availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, channel: int | None
    ) -> list[Span]:
        start, end = (None if edge is None else format_time(edge) for edge in (start_ns, end_ns))
        path = path_of("stream", stream, "/availability")
        bodies = self._connection.pages(path, start=start, end=end, channel=channel)
        return [from_body(Span, body) for body in bodies]

    @contextmanager
    def _respond(self, query: Query) -> Iterator[Response]:
        is_audio = query.route == "audio"
        path = path_of("stream", query.stream, f"/{query.route}")
        params = given(
            start=format_time(query.wanted.start_ns),
            end=format_time(query.wanted.end_ns),
            format=query.format or None,
            channels=query.channels and ",".join(map(str, query.channels)),
            gaps=query.gaps.value if is_audio else None,
            rate=query.rate,
            instrument=query.instrument,
            navigation=query.navigation or None,
            timestamp=query.timestamp or None,
        ) | given(**query.picture, **query.levels)
        with self._connection.download(path, params=params) as response:
            lossy = unquote(response.headers.get("Hydrovault-Lossy", "")) or None
            sampling = _sampling(response.headers) if is_audio else None
            warnings = response.headers.get_list("Hydrovault-Warnings", split_commas=True)
            yield Response(response.iter_bytes(), lossy, sampling, tuple(map(unquote, warnings)))


def _sampling(headers: httpx.Headers) -> Sampling:
    try:
        return Sampling(
            parse_time(headers["Hydrovault-Start"]),
            Fraction(headers["Hydrovault-Sample-Rate"]),
            int(headers["Hydrovault-Gap-Samples"]),
        )
    except (KeyError, ValueError):
        raise HydrovaultError(
            "the response lacks its Hydrovault-* headers; let them through any proxy"
        ) from None


class _Content:
    """Ranges of one version of a file."""

    def __init__(self, connection: Connection, file: File) -> None:
        self._connection = connection
        self._file = file
        self._etag = None if file.lossy else f'"{file.sha256}"'

    def fetch(self, wanted: range) -> Block:
        file = self._file
        start = wanted.start - wanted.start % _BLOCK_BYTES
        stop = min(wanted.stop + -wanted.stop % _BLOCK_BYTES, file.size)
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        path = path_of("file", file.id, "/content")
        with self._connection.download(path, headers=headers) as response:
            etag = response.headers.get("ETag", "").removeprefix("W/")
            self._etag = self._etag or etag
            if etag != self._etag:
                raise ConflictError(f"{file.name} was replaced while it was open; open it again")
            if response.status_code != httpx.codes.PARTIAL_CONTENT and stop - start < file.size:
                raise HydrovaultError("the Range header was ignored; let it through any proxy")
            data = response.read()
        if len(data) != stop - start:
            raise CutOffError(f"bytes {start:,} to {stop - 1:,} of {file.name} were cut off")
        return Block(start, data)
