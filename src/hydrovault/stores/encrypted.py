"""A store whose objects are age files in another. The layers above see only their contents."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

from hydrovault.errors import DamagedDataError, StoreError
from hydrovault.settings.age import AgeKeys
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import age
from hydrovault.stores.age import CHUNK_BYTES, SEALED_CHUNK_BYTES, Payload
from hydrovault.stores.base import AgeKeyError, Store, WritesInPlace
from hydrovault.stores.model import AGE_MAGIC, Bytes, Entry
from hydrovault.stores.writing import WRITE_BEHIND_BYTES, Stream, send_parts

# Enough for the header of any object of ours. Another writer's may need a second read.
_PROBE_BYTES = 4096
_MAX_FRONT_BYTES = 1 << 20
_KEPT_FRONTS = 4096
# Chunks are sealed together up to this size, so that a request is made of few pieces.
_CHUNKS_AT_ONCE = 16


@dataclass(frozen=True)
class _Front:
    """An opened header, and the object that it is known to be of."""

    payload: Payload
    data: bytes
    entry: Entry | None = None


class EncryptedStore(Store):
    """Encrypts what is written and decrypts what is read. Reading an object costs one more request.

    Chunks are sealed under their offsets, so an object is written by one task, from start to end.
    """

    takes_parts_in_any_order = False

    def __init__(self, spec: StoreSpec, inner: Store, keys: AgeKeys) -> None:
        super().__init__(spec)
        self.request_bytes, self.part_bytes = inner.request_bytes, inner.part_bytes
        self.is_remote, self.lists_from_any_key = inner.is_remote, inner.lists_from_any_key
        self._inner = inner
        self._keys = keys
        self._fronts: OrderedDict[str, _Front] = OrderedDict()
        self._lock = threading.Lock()

    def stat(self, key: str) -> Entry:
        found = self._inner.stat(key)
        known = self._known(key)
        is_same = known and known.entry == _listed(found, known.payload.offset)
        return _listed(found, known.payload.offset if known and is_same else age.OWN_FRONT_BYTES)

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        return map(_listed, self._inner.walk(prefix, after, deep=deep))

    def children(self, folder: str, after: str = "") -> Iterator[Entry]:
        found = self._inner.children(folder, after)
        return (entry if entry.key.endswith("/") else _listed(entry) for entry in found)

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        return {key: _listed(entry) for key, entry in self._inner.look_up(keys).items()}

    def measured(self, entry: Entry) -> Entry:
        if (known := self._known(entry.key)) and known.entry == entry:
            return entry
        front = self._open(entry.key, entry.etag)
        if front.payload.offset != age.OWN_FRONT_BYTES:
            entry = _listed(self._inner.stat(entry.key), front.payload.offset)
        self._keep(entry.key, replace(front, entry=entry))
        return entry

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        numbers = range(offset // CHUNK_BYTES, (offset + length - 1) // CHUNK_BYTES + 1)
        known = self._known(key)
        chunks = self._chunks(key, known or self._open(key, etag), numbers, etag)
        if None in chunks and known and (front := self._open(key, etag)).data != known.data:
            chunks = self._chunks(key, front, numbers, etag)  # The object has been replaced.
        # An archive checks its own bytes. Zeros keep its damage local, where an error would not.
        if None in chunks and not key.endswith(".hva"):
            raise self._damaged(key, "a part of it does not decrypt")
        pieces = [memoryview(bytes(CHUNK_BYTES) if each is None else each) for each in chunks]
        if len(pieces) == len(numbers):
            pieces[-1] = pieces[-1][: offset + length - numbers[-1] * CHUNK_BYTES]
        if pieces:
            pieces[0] = pieces[0][offset % CHUNK_BYTES :]
        return b"".join(pieces)

    def _chunks(
        self, key: str, front: _Front, numbers: range, etag: str | None
    ) -> list[bytes | None]:
        # One byte more shows whether the object ends there, which its last chunk must confirm.
        start = front.payload.offset + numbers.start * SEALED_CHUNK_BYTES
        data = self._inner.read_some(key, start, len(numbers) * SEALED_CHUNK_BYTES + 1, etag=etag)
        sealed, step = memoryview(data), SEALED_CHUNK_BYTES
        return [
            front.payload.open(number, sealed[at : at + step], at + step >= len(data))
            for number, at in zip(numbers, range(0, len(data), step), strict=False)
        ]

    def _open(self, key: str, etag: str | None) -> _Front:
        start = self._start_of(key, etag)
        name = self.spec.describe(key)
        if start.startswith((b"\x89HVA", b"{")):
            raise AgeKeyError(f"{name} is not encrypted; leave out the key, or use another place")
        try:
            payload = age.open_front(start, self._keys)
        except DamagedDataError as cause:
            raise self._damaged(key, str(cause)) from None
        if payload is None:
            raise AgeKeyError(
                f"{name} was encrypted for another key; give one that it was written for"
            )
        self._keep(key, front := _Front(payload, start[: payload.offset]))
        return front

    def _start_of(self, key: str, etag: str | None) -> bytes:
        try:
            start = self._inner.read_some(key, 0, _PROBE_BYTES, etag=etag)
        except StoreError:
            if (found := self._inner.find(key)) and not found.size:  # A cloud refuses any range.
                return b""
            raise
        if start.startswith(AGE_MAGIC) and not age.front_bytes(start):
            return self._inner.read_some(key, 0, _MAX_FRONT_BYTES, etag=etag)
        return start

    def _known(self, key: str) -> _Front | None:
        with self._lock:
            return self._fronts.get(key)

    def _keep(self, key: str, front: _Front) -> None:
        with self._lock:
            self._fronts[key] = front
            self._fronts.move_to_end(key)
            if len(self._fronts) > _KEPT_FRONTS:
                self._fronts.popitem(last=False)

    def _damaged(self, key: str, cause: str) -> DamagedDataError:
        return DamagedDataError(f"{self.spec.describe(key)} is damaged ({cause}); use another copy")

    def write(
        self,
        key: str,
        chunks: Iterable[Bytes],
        *,
        overwrite: bool,
        mtime_ns: int | None = None,
        expected_bytes: int = 0,
        behind_bytes: int = WRITE_BEHIND_BYTES,
    ) -> Entry:
        front, payload = age.new_front(self._keys)
        written = self._inner.write(
            key,
            chain([front], _sealed(payload, Stream(chunks))),
            overwrite=overwrite,
            mtime_ns=mtime_ns,
            expected_bytes=expected_bytes,
            behind_bytes=behind_bytes,
        )
        return _listed(written)

    def write_in_place(
        self, key: str, chunks: Iterable[Bytes], front: Callable[[], bytes], *, overwrite: bool
    ) -> None:
        """As `WritesInPlace`. The chunks that hold the front are sealed only once it is known."""
        inner, plain = self._inner, iter(chunks)
        header, payload = age.new_front(self._keys)
        stream = Stream(chain([blank := next(plain)], plain))
        held_chunks = max(len(blank), inner.min_part_bytes) // CHUNK_BYTES + 1
        held = b"".join(stream.take(held_chunks * CHUNK_BYTES))
        if not stream.holds_more_than(0):
            self.write(key, [front(), held[len(blank) :]], overwrite=overwrite)
            return

        def first_part() -> bytes:
            start = Stream([front(), held[len(blank) :]])
            own = (b"".join(start.take(CHUNK_BYTES)) for _ in range(held_chunks))
            return b"".join([header, *(payload.seal(n, each, False) for n, each in enumerate(own))])

        rest = _sealed(payload, stream, held_chunks)
        if isinstance(inner, WritesInPlace):
            room = bytes(len(header) + held_chunks * SEALED_CHUNK_BYTES)
            inner.write_in_place(key, chain([room], rest), first_part, overwrite=overwrite)
            return
        upload = inner.begin_upload(key)
        try:
            part_bytes = inner.part_bytes or inner.request_bytes
            receipts = send_parts(inner, upload, Stream(rest), part_bytes, first_number=2)
            receipts.append(inner.upload_part(upload, 1, first_part()))
            inner.complete_upload(upload, receipts, overwrite=overwrite)
        except BaseException:
            inner.abort_upload(upload)
            raise

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        return self.write(key, chunks, overwrite=overwrite, mtime_ns=mtime_ns).etag

    def _delete(self, key: str) -> None:
        self._inner.delete(key)

    def has_parts(self, key: str) -> bool:
        return self._inner.has_parts(key)

    def remove_parts(self, key: str, attempt: str = "") -> None:
        self._inner.remove_parts(key, attempt)

    def sweep(self, key: str) -> None:
        self._inner.sweep(key)


def _listed(stored: Entry, front_bytes: int = age.OWN_FRONT_BYTES) -> Entry:
    return replace(stored, size=age.plain_bytes(stored.size - front_bytes))


def _sealed(payload: Payload, stream: Stream, first_number: int = 0) -> Iterator[bytes]:
    """Seals a stream as an object's chunks, from a number to the last."""
    sealed = []
    for number in count(first_number):
        pieces = stream.take(CHUNK_BYTES)
        is_last = not stream.holds_more_than(0)
        data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
        sealed.append(payload.seal(number, data, is_last))
        if is_last:
            break
        if len(sealed) == _CHUNKS_AT_ONCE:
            yield b"".join(sealed)
            sealed = []
    yield b"".join(sealed)
