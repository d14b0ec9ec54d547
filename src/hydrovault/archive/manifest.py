"""Manifests: what `sha256sum -c` needs to prove that restored files are the originals."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from os import fsencode

from hydrovault.archive.summary import ArchiveSummary
from hydrovault.stores import Location, open_store
from hydrovault.stores.keys import as_folder, folder_of, name_of

_NAME = re.compile(r"manifest-[0-9a-f]{16}\.sha256")
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\r": "\\r"})


def manifest_lines(relative_key: str, archives: Iterable[ArchiveSummary]) -> Iterator[bytes]:
    """A line for each exact member, by its path in the restore folder."""
    for member in (member for archive in archives for member in archive.description.members):
        if member.lossy:
            continue
        path = folder_of(relative_key) + member.name
        escaped = "./-" if path == "-" else path.translate(_ESCAPES)
        flag = "\\" if "\\" in escaped else ""
        yield fsencode(f"{flag}{member.sha256.hex()}  {escaped}\n")


def write_manifest(target: Location, lines: Callable[[], Iterable[bytes]]) -> str | None:
    """Its key, or None if it would be empty. It is named by its hash, so a rerun adds nothing."""
    digest, size = hashlib.sha256(), 0
    for line in lines():
        digest.update(line)
        size += len(line)
    if not size:
        return None
    store = open_store(target.store)
    key = f"{as_folder(target.prefix)}manifest-{digest.hexdigest()[:16]}.sha256"
    if (existing := store.find(key)) is None or existing.size != size:
        store.write(key, lines(), overwrite=True)
    return key


def is_manifest(key: str) -> bool:
    return bool(_NAME.fullmatch(name_of(key)))
