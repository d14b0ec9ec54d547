"""Puts the frames of one archive together into its members, and checks their SHA-256."""

import hashlib
import io
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import IO

from xxhash import xxh3_64_intdigest as checksum

from standalone import frames
from standalone.common import expect
from standalone.container import Contents, Frame, Map

Work = Callable[[], bytes]


def restore_in_memory(contents: Contents) -> dict[bytes, bytes]:
    """Gives each member's bytes by its name."""
    members = contents.description["members"]
    files = [io.BytesIO() for _ in members]
    restore(contents, files, io.BytesIO())
    return {member["name"]: file.getvalue() for member, file in zip(members, files, strict=True)}


def restore(
    contents: Contents, files: Sequence[IO[bytes]], spare: IO[bytes], pool: Executor | None = None
) -> None:
    """Writes each member to its empty file. `spare` is for the content of a gzip file."""
    members, tracks = contents.description["members"], contents.description.get("tracks") or []
    content = members[0].get("content")
    format_id = (content or members[0])["format"]

    def track_of(frame: Frame) -> Map:
        return tracks[frame.track] if frame.kind in (frames.SAMPLES, frames.DATAGRAMS) else {}

    for number, (frame, payload) in enumerate(contents.frames):
        frames.refuse_if_newer(frame, track_of(frame), format_id)
        expect(checksum(payload) == frame.checksum, f"the checksum of frame {number} is wrong")

    inner = [(frame, payload) for frame, payload in contents.frames if frame.kind != frames.GZIP]
    targets = [spare] if content else files
    work = (partial(frames.decode, f, bytes(p), track_of(f), format_id) for f, p in inner)
    for (frame, _), data in zip(inner, _results(work, pool), strict=True):
        before = partial(_read, targets[frame.member], frame.offset, frame.size)
        for member, offset, piece in frames.places(frame, data, track_of(frame), format_id, before):
            expect(offset + len(piece) <= (content or members[member])["size"], "a frame is astray")
            targets[member].seek(offset)
            targets[member].write(piece)

    work = (
        partial(
            frames.pack_again,
            frame,
            bytes(payload),
            _read(spare, frame.first_sample - frame.marks, frame.marks + frame.length),
        )
        for frame, payload in contents.frames
        if frame.kind == frames.GZIP
    )
    files[0].writelines(_results(work, pool))

    for member, file in zip(members, files, strict=True):
        expect(file.seek(0, os.SEEK_END) == member["size"], "frames are missing")
        expect(member.get("lossy") or sha256(file) == member["sha256"], "the SHA-256 is wrong")


def sha256(file: IO[bytes]) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(1 << 20):
        digest.update(chunk)
    return digest.digest()


def _read(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size).ljust(size, b"\0")


def _results(work: Iterable[Work], pool: Executor | None) -> Iterator[bytes]:
    """Does the work in order. `Executor.map` would hold all of a large file in memory."""
    if pool is None:
        yield from (each() for each in work)
        return
    waiting: deque[Future[bytes]] = deque()
    try:
        for each in work:
            waiting.append(pool.submit(each))
            if len(waiting) > 2 * (os.cpu_count() or 1):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()
