"""Leaves out of a job what its patterns, times and minimum age do not choose, and counts it."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

from hydrovault.archive import container
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.naming import array_position
from hydrovault.globs import Globs
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Entry, Location
from hydrovault.stores.keys import as_folder, folder_of, name_of
from hydrovault.text import counted, printable
from hydrovault.times import DAY_NS
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.model import MISSING, Item, Job, Operation
from hydrovault.workers.results import ItemResult


@dataclass
class Tally:
    """What a job's listing has met beside its items. It is complete once the listing has ended."""

    left_out: int = 0
    """The files that were not chosen, with those that are too young."""
    too_young: int = 0
    warnings: list[str] = field(default_factory=list)


class Chooser:
    """Chooses the items of one listing."""

    def __init__(self, job: Job, tally: Tally) -> None:
        self._job = job
        self._tally = tally
        self._filter = job.options.file_filter()
        self._min_age_ns = job.options.min_age_ns
        self._now_ns = time.time_ns()
        self._has_unknown = False
        self._archives = 0
        self._first_archive = ""

    def takes(self, path: str, entry: Entry) -> bool:
        """Says whether the patterns take a file, or something that may be a folder of such."""
        globs = self._filter.globs
        if globs and entry.problem and not entry.problem.startswith(MISSING):
            self._has_unknown |= (is_taken := globs.may_take_below(path))
            return is_taken
        return not globs or globs.takes(path)

    def takes_source(self, item: Item, take: Iterable[Entry]) -> bool:
        """Says whether a file is chosen and old enough, as all of its array's `take` must be."""
        if not self.takes(item.relative_key, item.source):
            self._tally.left_out += 1
            return False
        if self._min_age_ns and any(map(self._is_young, (item.source, *take))):
            self._tally.left_out += 1
            self._tally.too_young += 1
            return False
        if item.source.key.endswith(container.SUFFIX):
            self._archives += 1
            self._first_archive = self._first_archive or item.relative_key
        return True

    def _is_young(self, entry: Entry) -> bool:
        # A time far ahead comes from a wrong clock, and would keep its file waiting for ever.
        age_ns = None if entry.mtime_ns is None else self._now_ns - entry.mtime_ns
        return age_ns is not None and -DAY_NS < age_ns < self._min_age_ns

    def archives(self, location: Location, items: Iterable[Item]) -> Iterator[Item]:
        """Gives the archives that hold a chosen file, and those of which that is not known."""
        if (first := next(items := iter(items), None)) is None:
            return
        tree = TreeTimelines(location)
        sizes = {each.ref.key: len(each.description.members) for each in tree.archives}
        chosen = {ref.key: len(files) for ref, files in self._filter.apply(tree)}
        for item in chain([first], items):
            key = item.source.key
            count = chosen[key] if key in chosen else int(self.may_hold_chosen(item))
            self._tally.left_out += sizes.get(key, 1) - count
            if count:
                self._has_unknown |= key not in chosen
                yield item

    def may_hold_chosen(self, item: Item) -> bool:
        """Says whether an archive that does not open may, by its name, hold a chosen file."""
        path = item.relative_key.removesuffix(container.LOSSY_SUFFIX)
        path = path.removesuffix(container.SUFFIX)
        return self.takes(path, item.source) or bool(array_position(path, None))

    def conclude(self, has_items: bool) -> None:
        """Refuses a choice that is likely a mistake, and notes the listing's warnings."""
        job, tally = self._job, self._tally
        if not self._has_unknown:  # Or the match may lie in an item that is about to fail.
            self._filter.globs.check_includes(job.source)
        if not (has_items or tally.too_young):
            times = f" and holds time {self._filter.times}" if self._filter.times else ""
            raise InvalidRequestError(
                f"none of the {counted(tally.left_out, 'file')} in {job.source} is chosen{times}; "
                "check the patterns" + (", stream and times" if job.chooses_by_time else "")
            )
        tally.warnings += map(WarningKind.OTHER.of, self._filter.globs.exclude_warnings())
        if self._archives and job.operation.makes_archives:
            done = "linked" if job.operation is Operation.LINK else "archived again"
            text = (
                f"the source has {counted(self._archives, 'archive')}, such as "
                f"{self._first_archive}, to be {done} as .hva.hva, which no search by time "
                "looks into; to copy archives use cp or rclone, and to leave them exclude *.hva"
            )
            tally.warnings.append(WarningKind.CONTENT.of(printable(text)))


def unchosen_names(job: Job, item: Item, names: Iterable[str]) -> frozenset[str]:
    """Gives those members of an item's archive that are no part of the job."""
    key, named = item.source.key, job.source.prefix
    is_named_by_original = key != named and not key.startswith(as_folder(named))
    if job.operation is Operation.DECOMPRESS and is_named_by_original:
        return frozenset(names) - {name_of(named).removesuffix(container.SUFFIX)}
    globs, folder = Globs(job.options.include, job.options.exclude), folder_of(item.relative_key)
    return frozenset(name for name in names if globs and not globs.takes(folder + name))


def of_chosen_files(job: Job, result: ItemResult) -> ItemResult:
    """Makes a result speak only of the job's own files, though their archives hold others."""
    names = (member.name for each in result.archives for member in each.description.members)
    unchosen = unchosen_names(job, result.item, names)
    return replace(result, unchosen=unchosen) if unchosen else result
