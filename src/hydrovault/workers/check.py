"""The operation `check`: proves that each source would come back exactly from its archive."""

from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.description import Member
from hydrovault.errors import ConflictError, HydrovaultError, NotFoundError
from hydrovault.stores import Entry, open_store
from hydrovault.stores.keys import as_folder, folder_of, name_of
from hydrovault.stores.source import StoredSource
from hydrovault.text import printable
from hydrovault.workers.hashing import has_content
from hydrovault.workers.lookups import expectations, open_to_read, target_listing
from hydrovault.workers.model import Item, Job, Operation, Options
from hydrovault.workers.results import ItemResult, failure
from hydrovault.workers.verify import examine

_REMEDY = "keep it, and compress it again, asking to overwrite only if this one is right"


def check(job: Job, item: Item) -> list[ItemResult]:
    """Gives a result for each archive that holds some of the item's files, and for each failure."""
    checking, failures = _Checking(job, item), []
    for key in item.keys:
        try:
            checking.prove(key)
        except HydrovaultError as error:
            failures.append(failure(job, item, error, key))
    if failures:
        damage = tuple(line for verdict in checking.verdicts.values() for line in verdict.damage)
        return [replace(failures[0], damage=damage), *failures[1:]]
    return [
        replace(verdict, item=item, target_key=key, bytes_in=size, bytes_out=verdict.bytes_in)
        for key, verdict in checking.verdicts.items()
        if (size := checking.proven_bytes.get(key)) is not None
    ]


class _Checking:
    """The files of one item, whose archives are each decoded once."""

    def __init__(self, job: Job, item: Item) -> None:
        self._job = job
        self._item = item
        self._archives = target_listing(job)
        self.verdicts: dict[str, ItemResult] = {}
        self.proven_bytes: dict[str, int] = {}

    def prove(self, key: str) -> None:
        """Raises unless a source has an intact archive that decodes to its name and SHA-256."""
        sources = open_store(self._job.source.store)
        source = StoredSource(sources, entry := sources.stat(key))
        archive_key, member = self._archived_as(name_of(key))
        archive = self._job.destination.store.describe(archive_key)
        if member.size != entry.size:
            raise ConflictError(
                f"it has {entry.size:,} bytes, but {archive} holds {member.size:,}; {_REMEDY}"
            )
        if not has_content(source, member.size, member.sha256):
            raise ConflictError(f"its bytes are not those that {archive} holds; {_REMEDY}")
        source.check_unchanged()
        self.proven_bytes[archive_key] = self.proven_bytes.get(archive_key, 0) + member.size

    def _archived_as(self, name: str) -> tuple[str, Member]:
        job = self._job
        path = job.target_key(folder_of(self._item.relative_key) + name)
        own = self._archives.find(path + container.SUFFIX)
        if own and (member := self._member(own, name)):
            return own.key, member
        for key, verdict in self.verdicts.items():
            if not own and (member := _named(verdict, name)):
                return key, member
        holder = None if own else expectations(job, job.destination.store).holder(path)
        entry = self._archives.find(holder) if holder else None
        if entry and (member := self._member(entry, name)):
            return entry.key, member
        where = job.destination.store.describe(path + container.SUFFIX)
        if own:
            raise ConflictError(f"{where} holds no exact file of this name; {_REMEDY}")
        if self._archives.find(path + container.LOSSY_SUFFIX):
            raise NotFoundError("its only archive is lossy; keep it, or compress it without loss")
        raise NotFoundError(f"it has no archive at {where}; keep it, and compress it")

    def _member(self, entry: Entry, name: str) -> Member | None:
        if entry.key not in self.verdicts:
            archives = replace(
                self._job.destination, prefix=as_folder(self._job.destination.prefix)
            )
            job = replace(
                self._job,
                operation=Operation.VERIFY,
                source=archives,
                target=None,
                options=Options(),
            )
            item = Item(entry, entry.key)
            if (archive := open_to_read(job, item)).description.link:
                raise ConflictError(
                    f"{archive.ref} is only a link, with no data; keep the file, and compress it"
                )
            self.verdicts[entry.key] = examine(job, item, archive)
        if error := self.verdicts[entry.key].error:
            raise ConflictError(printable(f"keep it, since {error}"))
        return _named(self.verdicts[entry.key], name)


def _named(verdict: ItemResult, name: str) -> Member | None:
    members = (member for each in verdict.archives for member in each.description.members)
    return next((member for member in members if member.name == name and not member.lossy), None)
