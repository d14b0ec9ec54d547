"""Jobs and corrections, on top of the reading calls."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import Moment, to_text
from hydrovault.results import Calibration, ClockRange, File, Item, Job, Location, Store, Stream
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.queries import Channels, channel_numbers, id_of
from hydrovault.sdk.remote.connection import Connection, given, path_of
from hydrovault.sdk.remote.reader import RemoteReader
from hydrovault.sdk.remote.waiting import wait_for


class Client(RemoteReader):
    """A Hydrovault service. Threads may share one client.

    A call that finds the service busy or restarting is tried again for up to `patience_s`.
    Errors are those of `hydrovault.errors`, with the service's explanation as their message.
    """

    def __init__(self, url: str, token: str | None = None, *, patience_s: float = 30) -> None:
        super().__init__(Connection(url, token, patience_s))

    def __repr__(self) -> str:
        return f"hydrovault.Client({self._connection.url!r})"

    def submit(
        self,
        operation: Literal[
            "compress",
            "decompress",
            "verify",
            "index",
            "check",
            "repair",
            "rm",
            "retime",
            "link",
            "levels",
        ],
        source: str | Location,
        target: str | Location | None = None,
        *,
        codec: str | None = None,
        codec_options: Mapping[str, int | str] | None = None,
        stream: str | None = None,
        timezone: str | None = None,
        pattern: str | None = None,
        metadata: Mapping[str, str] | None = None,
        overwrite: bool = False,
        salvage: bool = False,
        dry_run: bool = False,
        idempotency_key: str | None = None,
        copies: Sequence[str | Location] = (),
        missing_only: bool = False,
        include: Sequence[str] = (),
        exclude: Sequence[str] = (),
        min_age: str | float | None = None,
        start: Moment | None = None,
        end: Moment | None = None,
        channels: Channels | None = None,
        bag: bool = False,
    ) -> Job:
        """Starts a job. `source` and `target` are `STORE` or `STORE:PREFIX`, as in `raw:2022/`.

        `copies` are those to repair from. With `missing_only`, `rm` only accepts what is lost.
        `include` and `exclude` are patterns on the sources' paths, and `min_age` is in seconds or
        such as `10m`. `decompress` restores only the files of `stream` from `start` to `end`.
        `levels` takes those three as well, and `channels`.
        With `bag`, `decompress` makes a BagIt bag.
        Calls with the same `idempotency_key` give the same job.
        """
        options = given(
            codec=codec,
            codec_options=dict(codec_options) if codec_options else None,
            stream=stream,
            timezone=timezone,
            pattern=pattern,
            metadata=dict(metadata) if metadata else None,
            overwrite=overwrite,
            salvage=salvage,
            dry_run=dry_run,
            missing_only=missing_only or None,
            bag=bag or None,
            include=_patterns(include),
            exclude=_patterns(exclude),
            min_age=min_age,
            start=None if start is None else to_text(start, "start"),
            end=None if end is None else to_text(end, "end"),
            channels=channel_numbers(channels),
        )
        body: dict[str, object] = {
            "operation": operation,
            "source": _location(source),
            "target": None if target is None else _location(target),
            "options": options,
        }
        if copies:
            places = [copies] if isinstance(copies, str) else copies
            body["copies"] = [_location(copy) for copy in places]
        # Always a key, so that sending the request again cannot start a second job.
        key = secrets.token_hex(16) if idempotency_key is None else idempotency_key.strip()
        if not (key.isascii() and key.isprintable()):
            raise InvalidRequestError("the idempotency key is not plain ASCII; choose another")
        headers = {"Idempotency-Key": key}
        return from_body(Job, self._connection.json("POST", "/v1/jobs", json=body, headers=headers))

    def wait(self, job: str | Job, *, timeout_s: float | None = None, progress: bool = True) -> Job:
        """The job once it has ended, well or badly: look at its `status`.

        Shows a bar if standard error is a terminal, and outlasts a restart of the service.
        After `timeout_s` it raises `WaitTimeoutError`, and the job goes on.
        """
        return wait_for(self._connection, id_of(job), timeout_s, progress)

    def job(self, job: str | Job) -> Job:
        """A job as it is now."""
        return from_body(Job, self._connection.json("GET", path_of("job", id_of(job))))

    def jobs(self, *, status: str | None = None) -> Iterator[Job]:
        """Newest first."""
        return (from_body(Job, body) for body in self._connection.pages("/v1/jobs", status=status))

    def items(
        self, job: str | Job, *, status: str | None = None, warning: str | None = None
    ) -> Iterator[Item]:
        """Each item's result, warnings and error, in the order of their keys.

        `warning` keeps those with a warning of that kind, such as `no_time`, or of `any`.
        """
        path = path_of("job", id_of(job), "/items")
        bodies = self._connection.pages(path, status=status, warning=warning)
        return (from_body(Item, body) for body in bodies)

    def cancel(self, job: str | Job) -> Job:
        """Stops a job. What it has published stays."""
        return from_body(Job, self._connection.json("DELETE", path_of("job", id_of(job))))

    def retry(self, job: str | Job) -> Job:
        """Runs a job's failed and dismissed items again."""
        path = path_of("job", id_of(job), "/retry")
        return from_body(Job, self._connection.json("POST", path, repeatable=False))

    def manifest(self, job: str | Job) -> bytes:
        """The SHA-256 of each file of an ended job, for `sha256sum -c` in the restore folder."""
        with self._connection.download(path_of("job", id_of(job), "/manifest")) as response:
            return response.read()

    def stores(self) -> list[Store]:
        """The stores that a job can name, each with its totals and its saving."""
        return [from_body(Store, body) for body in self._connection.pages("/v1/stores")]

    def correct_stream(
        self,
        stream: str | Stream,
        *,
        offset_s: float | None = None,
        drift_ppm: float | None = None,
        drift_origin: Moment | None = None,
        join_tolerance_s: float | None = None,
        clock_ranges: Sequence[ClockRange] | None = None,
        metadata: Mapping[str, Any] | None = None,
        private: bool | None = None,
        embargo_days: float | None = None,
        calibrations: Sequence[Calibration] | None = None,
    ) -> Stream:
        """Corrects, calibrates, describes or restricts a stream. What is left out stays.

        `metadata` is merged into the stream's own, and a value of None removes its key.
        `clock_ranges` and `calibrations` each replace the stream's whole list of them.
        """
        changes = given(
            offset=offset_s,
            drift_ppm=drift_ppm,
            drift_origin=None if drift_origin is None else to_text(drift_origin, "drift_origin"),
            join_tolerance=join_tolerance_s,
            clock_ranges=None if clock_ranges is None else list(map(_clock_range, clock_ranges)),
            metadata=dict(metadata) if metadata else None,
            private=private,
            embargo_days=embargo_days,
            calibrations=None if calibrations is None else list(map(_calibration, calibrations)),
        )
        path = path_of("stream", id_of(stream))
        return from_body(Stream, self._connection.json("PATCH", path, json=changes))

    def correct_file(
        self, file: str | File, *, start: Moment | None = None, stream: str | Stream | None = None
    ) -> File:
        """Corrects a file's start, or moves it to a stream. An archive's files change together."""
        changes = given(
            start=None if start is None else to_text(start, "start"),
            stream=None if stream is None else id_of(stream),
        )
        path = path_of("file", id_of(file))
        return from_body(File, self._connection.json("PATCH", path, json=changes))


def _patterns(patterns: Sequence[str]) -> list[str] | None:
    return [patterns] if isinstance(patterns, str) else list(patterns) or None


def _clock_range(clock: ClockRange) -> dict[str, Any]:
    times = given(start=clock.start, end=clock.end, drift_origin=clock.drift_origin)
    texts = {name: to_text(moment, name) for name, moment in times.items()}
    return {**texts, "offset": clock.offset_s, "drift_ppm": clock.drift_ppm}


def _calibration(calibration: Calibration) -> dict[str, Any]:
    """A calibration as JSON.

    Its numbers may be NumPy's, its channels one number, and its times of any kind.
    """
    fields = given(**vars(calibration) | {"channels": channel_numbers(calibration.channels)})
    return {
        name: to_text(value, name) if name in ("start", "end") else np.asarray(value).tolist()
        for name, value in fields.items()
    }


def _location(place: str | Location) -> dict[str, str]:
    store, _, prefix = str(place).partition(":")
    if "/" in store or prefix.startswith("//"):
        raise InvalidRequestError(
            f"{str(place)!r:.80} is a path or a URL; name one of the service's stores, "
            "as STORE or STORE:PREFIX"
        )
    return {"store": store, "prefix": prefix}
