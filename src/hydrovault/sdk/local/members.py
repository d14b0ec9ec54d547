"""The members of a tree's archives: their facts, and their original bytes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from hydrovault.archive.description import restored_name
from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import ConflictError, NotFoundError
from hydrovault.query.tree import TreeTimelines
from hydrovault.results import File
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.local.member_file import MemberBlocks
from hydrovault.sdk.queries import id_of
from hydrovault.sdk.seekable import SeekableFile
from hydrovault.stores.keys import folder_of


@dataclass(frozen=True)
class _Member:
    file: File
    archive: ArchiveRef
    number: int


class Members:
    """The files of a tree, by id. A member's id is the path that `decompress` would give it."""

    def __init__(self, tree: TreeTimelines) -> None:
        self._tree = tree
        self._members = list(_members(tree))
        self._by_id: dict[str, list[_Member]] = defaultdict(list)
        for member in self._members:
            self._by_id[member.file.id].append(member)

    def files(self) -> Iterator[File]:
        return (member.file for member in self._members)

    def open(self, wanted: str | File) -> SeekableFile:
        member = self._find(wanted)
        archive = self._tree.cache.open(member.archive)
        return SeekableFile(
            member.file.name, member.file.size, MemberBlocks(archive, member.number)
        )

    def _find(self, wanted: str | File) -> _Member:
        found = self._by_id.get(name := id_of(wanted), [])
        if isinstance(wanted, File):
            found = [member for member in found if member.archive.key == wanted.archive_key]
        if not found:
            raise NotFoundError(
                f"{self._tree.location} has no file {name[:200]!r}; list the files to find its id"
            )
        if len(found) > 1:
            raise ConflictError(
                f"{found[0].archive} and {found[1].archive} both hold {name}; "
                "pass one of the listed files in place of its id"
            )
        return found[0]


def _members(tree: TreeTimelines) -> Iterator[_Member]:
    for ref, files in tree.files():
        folder = folder_of(ref.key.removeprefix(tree.location.base))
        archive = {"store": ref.store.shown_url, "key": ref.key, "size": ref.size}
        for number, body in enumerate(files):
            path = folder + restored_name(body["name"], body["lossy"])
            yield _Member(from_body(File, {**body, "id": path, "archive": archive}), ref, number)
