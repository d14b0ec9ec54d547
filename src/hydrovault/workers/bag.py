"""Makes a restore's target into a BagIt bag (RFC 8493).

`bagit.txt` is what makes a folder a bag. It is withdrawn before the payload changes, and written
last, once every file has been restored and a listing has shown that nothing else is there.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from os import fsencode
from typing import Any
from urllib.parse import unquote

from hydrovault import __version__
from hydrovault.archive.description import restored_name
from hydrovault.errors import ConflictError, InvalidRequestError, StoreError
from hydrovault.stores import Entry, Location, StoreUnavailableError, open_store
from hydrovault.stores.keys import as_folder, folder_of, is_temporary
from hydrovault.stores.source import StoredSource
from hydrovault.text import counted, printable
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.hashing import digest
from hydrovault.workers.model import BAG_PAYLOAD, Job

_DECLARATION, _INFO = "bagit.txt", "bag-info.txt"
_MANIFEST, _TAG_MANIFEST = "manifest-sha256.txt", "tagmanifest-sha256.txt"
_OF_A_BAG = re.compile(r"bagit\.txt|fetch\.txt|(tag)?manifest-.*\.txt")
_AGENT = b"Bag-Software-Agent: Hydrovault"
_OWN_FIELD = re.compile(
    rb"^(Bag-Software-Agent|Bagging-Date|Payload-Oxum|Hydrovault-Lossy-Files):.*\n?", re.I | re.M
)
_ESCAPES = str.maketrans({"%": "%25", "\n": "%0A", "\r": "%0D"})
_LOSSY_NAME = re.compile(r"\.lossy(\.[^./]*)?\Z")


@dataclass(frozen=True, slots=True)
class PayloadFile:
    """A file that a job has restored, or found in its place."""

    path: str
    size: int
    sha256: str | None
    """None if its archive does not record the hash of what it restores, as a lossy one does not."""


@dataclass(frozen=True)
class Ending:
    """How the making of a bag ended: with the key of its manifest, or with an error."""

    manifest_key: str | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def payload_of(relative_key: str, files: Iterable[Mapping[str, Any]]) -> Iterable[PayloadFile]:
    """Takes the files of an item's result."""
    for file in files:
        path = folder_of(relative_key) + restored_name(file["name"], file["lossy"])
        yield PayloadFile(path, file["size"], None if file["lossy"] else file["sha256"])


def check_name(key: str) -> None:
    if re.search("[\ud800-\udfff]", key):
        raise InvalidRequestError(
            "its name is not UTF-8, so no bag can list it; exclude it, or restore it without a bag"
        )


def check_target(job: Job) -> None:
    """Refuses to add to a bag that another program has made or changed."""
    bag = _Bag(job.destination)
    names = (each.key.removeprefix(bag.folder) for each in bag.store.walk(bag.folder, deep=False))
    found = set(filter(_OF_A_BAG.fullmatch, names))
    if found - {_DECLARATION, _MANIFEST, _TAG_MANIFEST} or (
        found and _AGENT not in bag.read(_INFO)
    ):
        raise InvalidRequestError(
            f"{job.destination} is a bag that another program has written; choose a new folder"
        )


def before_writing(job: Job) -> None:
    """Keeps an earlier bag from looking complete, should this job be cut short."""
    _withdraw_once(job.id, job.destination)


@lru_cache(maxsize=16)
def _withdraw_once(_job_id: str, target: Location) -> None:
    _Bag(target).withdraw()


def finish(job: Job, payload: Iterable[PayloadFile], *, has_failures: bool) -> Ending:
    """Makes the target a bag once all items have ended, or says why it is none."""
    bag = _Bag(job.destination)
    try:
        check_target(job)
    except InvalidRequestError as error:
        return Ending(error=str(error))
    try:
        if has_failures:
            raise ConflictError("not every file was restored; mend or exclude those, and run again")
        return bag.seal({file.path: file for file in payload})
    except ConflictError as error:
        bag.withdraw()
        return Ending(error=printable(f"{job.destination} is not a bag yet: {error}"))


class _Bag:
    def __init__(self, target: Location) -> None:
        self.store = open_store(target.store)
        self.folder = as_folder(target.prefix)

    def read(self, name: str) -> bytes:
        entry = self.store.find(self.folder + name)
        return self.store.read_own(entry) if entry else b""

    def withdraw(self) -> None:
        if self.store.find(key := self.folder + _DECLARATION):
            try:
                self.store.delete(key)
            except StoreUnavailableError:
                raise
            except (ConflictError, StoreError):  # A job that may not delete can still overwrite.
                self.store.write(key, [b"This bag is not complete.\n"], overwrite=True)

    def seal(self, restored: dict[str, PayloadFile]) -> Ending:
        earlier = self._listed_earlier()
        files = sorted(self._found(restored, earlier), key=lambda file: fsencode(file.path))
        paths = {file.path for file in files}
        if missing := sorted(restored.keys() - paths):
            raise ConflictError(f"{self._name(missing[0])} has vanished; run again")
        manifest = "".join(
            f"{f.sha256}  {BAG_PAYLOAD}{f.path.translate(_ESCAPES)}\n" for f in files
        )
        declaration = b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n"
        tags = {_INFO: self._info(files), _MANIFEST: manifest.encode()}
        listed = {**tags, _DECLARATION: declaration}.items()
        hashes = (f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in listed)
        tags[_TAG_MANIFEST] = "".join(hashes).encode()
        for name, data in tags.items():
            if self.read(name) != data:
                self.withdraw()
                self.store.write(self.folder + name, [data], overwrite=True)
        if self.read(_DECLARATION) != declaration:
            self.store.write(self.folder + _DECLARATION, [declaration], overwrite=True)
        warnings = _warnings([file.path for file in files], sorted(earlier.keys() - paths))
        return Ending(self.folder + _MANIFEST, warnings=tuple(warnings))

    def _listed_earlier(self) -> dict[str, str]:
        text = self.read(_MANIFEST).decode(errors="replace")
        lines = re.findall(rf"^([0-9a-f]{{64}})  {BAG_PAYLOAD}(.+)$", text, re.M)
        return {unquote(path): sha256 for sha256, path in lines}

    def _found(
        self, restored: Mapping[str, PayloadFile], earlier: Mapping[str, str]
    ) -> Iterable[PayloadFile]:
        """Gives all that lies in the payload. Each is this job's, or as an earlier one left it."""
        for entry in self.store.walk(payload := self.folder + BAG_PAYLOAD):
            path = entry.key.removeprefix(payload)
            if entry.problem:
                raise ConflictError(entry.problem)
            if file := restored.get(path):
                if entry.size != file.size:
                    raise ConflictError(f"{self._name(path)} has changed; run again and overwrite")
                yield PayloadFile(path, file.size, file.sha256 or self._sha256(entry))
            elif is_temporary(entry.key):  # A job that was killed has left it.
                self.store.delete(entry.key)
            elif path in earlier and self._sha256(entry) == earlier[path]:
                yield PayloadFile(path, entry.size, earlier[path])
            else:
                raise ConflictError(
                    f"{self._name(path)} is not among the files that were restored, or has changed "
                    "since; remove it and run again, or choose a new folder"
                )

    def _info(self, files: list[PayloadFile]) -> bytes:
        """Keeps the fields that a depositor has added."""
        lossy = sum(bool(_LOSSY_NAME.search(file.path)) for file in files)
        own = (
            f"{_AGENT.decode()} {__version__}\n"
            f"Bagging-Date: {datetime.now(UTC).date()}\n"
            f"Payload-Oxum: {sum(file.size for file in files)}.{len(files)}\n"
        ) + (f"Hydrovault-Lossy-Files: {lossy}\n" if lossy else "")
        # Editors on Windows start a file with a byte order mark, which a bag must not have.
        written = self.read(_INFO).removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
        theirs = _OWN_FIELD.sub(b"", written).strip()
        if theirs != theirs.decode(errors="replace").encode():
            name = self.store.spec.describe(self.folder + _INFO)
            raise ConflictError(f"{name} is not UTF-8; save it as that, and run again")
        return own.encode() + (theirs + b"\n" if theirs else b"")

    def _sha256(self, entry: Entry) -> str:
        return digest(StoredSource(self.store, entry), [range(entry.size)]).sha256.hex()

    def _name(self, path: str) -> str:
        return self.store.spec.describe(self.folder + BAG_PAYLOAD + path)


def _warnings(paths: list[str], dropped: list[str]) -> Iterable[str]:
    if dropped:
        text = f"the bag no longer lists {counted(len(dropped), 'file')} that it has lost"
        yield WarningKind.MISSING.of(printable(f"{text}, such as {dropped[0]}"))
    if odd := [path for path in paths if re.search(r"%|\s\Z|[^\S \t\r\n\xa0]", path)]:
        yield WarningKind.OTHER.of(
            printable(
                f"the bag has {counted(len(odd), 'name')}, such as {odd[0]}, with a % or unusual "
                "white space; it follows RFC 8493, but some validators will not find such a file"
            )
        )
