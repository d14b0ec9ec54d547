"""One archive to be made: its sources, its key, and how it is coded."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hydrovault.archive import container
from hydrovault.archive.description import Description, Member
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.codecs import thorough
from hydrovault.codecs.choice import CodecChoice
from hydrovault.formats.base import ParserError
from hydrovault.formats.cutting import ArrayCutter, Cutter, PlainCutter, SourceCutter
from hydrovault.formats.gzip import GzipCutter
from hydrovault.formats.model import FormatId
from hydrovault.formats.plain import PlainLayout
from hydrovault.stores import Entry, Store, open_store
from hydrovault.stores.keys import name_of
from hydrovault.stores.source import StoredSource
from hydrovault.warning_kinds import WarningKind, kind_of
from hydrovault.workers.compress import linking, placing
from hydrovault.workers.compress.encoding import Encoder, unsuitable
from hydrovault.workers.compress.placing_again import corrected
from hydrovault.workers.compress.predecessor import Predecessor
from hydrovault.workers.compress.revising import losses
from hydrovault.workers.compress.survey import Survey
from hydrovault.workers.model import Item, Job, Operation
from hydrovault.workers.results import ItemResult, Outcome, Warnings


@dataclass(frozen=True)
class ArchivePlan:
    """All that is decided about an archive before its sources are read through."""

    job: Job
    item: Item
    key: str
    entries: tuple[Entry, ...]
    members: tuple[Member, ...]
    """Without their hashes, which are known only once they are read."""
    encoder: Encoder
    warnings: tuple[str, ...]
    predecessor: Predecessor

    @classmethod
    def of(
        cls,
        job: Job,
        item: Item,
        key: str,
        surveys: Sequence[Survey],
        predecessor: Predecessor,
        warn: Warnings,
    ) -> "ArchivePlan":
        first, options = surveys[0], job.options
        cutter: Cutter = SourceCutter(first.layout)
        if isinstance(first.layout, PlainLayout) and options.codec.is_thorough:
            cutter = SourceCutter(PlainLayout(thorough.FRAME_BYTES))
        link = linking.link_to(job, first.source, key) if job.operation is Operation.LINK else None
        if link:
            cutter = linking.link_cutter(surveys)
            linking.check_followable(job, first.source, key)
        elif first.content:
            cutter = GzipCutter.of(first.source, first.content, first.layout)
        elif len(surveys) > 1:
            cutter = ArrayCutter.of([each.layout for each in surveys])
        entries = tuple(each.source.entry for each in surveys)
        names, stated = [name_of(entry.key) for entry in entries], first.statement
        clues = placing.Clues.of(job, entries[0].key, names, key)
        own = Warnings()
        placed = tuple(placing.place(each, clues, stated, options, own) for each in cutter.tracks)
        if linked := predecessor.as_linked(names, placed):
            kept = corrected(linked, clues, options, warn, lambda: stated)
            tracks, metadata = kept.tracks, [member.metadata for member in kept.members]
        else:
            tracks, metadata = predecessor.tracks_after(placed, options, warn), [{}] * len(names)
        for warning in own.all():
            if tracks == placed or not (linked or kind_of(warning) is WarningKind.NO_TIME):
                warn(warning)

        codec, lossy = options.codec, first.error_bound(options.codec)
        if not tracks and codec.name not in ("auto", "zstd"):
            warn(unsuitable(codec, "it holds no recording"))
            codec = CodecChoice()
        elif codec.is_lossy and not lossy:
            warn(unsuitable(codec, "it cannot be made lossy"))
            codec = CodecChoice()
        archive_id = secrets.randbits(64)
        encoder = Encoder(archive_id, first.format, cutter, tracks, codec, bool(lossy), link)
        members = tuple(
            Member(
                name_of(entry.key),
                entry.size,
                b"",
                first.format,
                entry.mtime_ns,
                entry.etag,
                {**each.metadata, **earlier, **options.metadata},
                each.source.fingerprint(),
                lossy,
                each.content.size if each.content else None,
            )
            for entry, each, earlier in zip(entries, surveys, metadata, strict=True)
        )
        return cls(job, item, key, entries, members, encoder, warn.all(), predecessor)

    def as_plain(self, fault: ParserError) -> "ArchivePlan":
        """The same sources as exact, plain bytes, since a parser has failed on them."""
        encoder = Encoder(
            secrets.randbits(64),
            FormatId.PLAIN,
            PlainCutter(),
            (),
            CodecChoice(),
            False,
            self.encoder.link,
        )
        members = tuple(
            replace(m, format=FormatId.PLAIN, lossy=None, unpacked_size=None) for m in self.members
        )
        plan = replace(self, members=members, encoder=encoder, warnings=(fault.warning,))
        if not self.encoder.is_lossy:
            return plan
        # Nobody has looked at what lies under the exact archive's key, so that must stay.
        job = replace(self.job, options=replace(self.job.options, overwrite=False))
        key = self.key.removesuffix(container.LOSSY_SUFFIX) + container.SUFFIX
        return replace(plan, job=job, key=key, predecessor=Predecessor())

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.entries)

    @property
    def target(self) -> Store:
        return open_store(self.job.destination.store)

    def sources(self) -> list[StoredSource]:
        store = open_store(self.job.source.store)
        return [StoredSource(store, entry) for entry in self.entries]

    def description(self, hashes: Sequence[bytes]) -> Description:
        members = (replace(m, sha256=h) for m, h in zip(self.members, hashes, strict=True))
        encoder, owner = self.encoder, self.predecessor.settings_owner
        return Description(encoder.archive_id, tuple(members), encoder.tracks, encoder.link, owner)

    def result(self, archive: ArchiveSummary, warnings: Sequence[str]) -> ItemResult:
        if old := self.predecessor.description:
            lost = losses(old, archive.description, self.key)
            notices = (
                f"it replaces {'a link' if old.link else 'an archive'}, and {change}"
                for change in lost
            )
            warnings = [*warnings, *map(WarningKind.CORRECTION.of, notices)]
            warnings += _changes_since_link(old, archive.description)
        return ItemResult(
            self.item,
            Outcome.SUCCESSFUL,
            self.key,
            bytes_in=self.size,
            bytes_out=archive.ref.size,
            warnings=Warnings(*self.warnings, *warnings).all(),
            archives=(archive,),
        )


def _changes_since_link(old: Description, new: Description) -> list[str]:
    """The link's hash was the only sign that a file has rotted, and it is now gone."""
    linked = {member.name: member.sha256 for member in old.members if old.link}
    return [
        WarningKind.CONTENT.of(f"{each.name} has changed since it was linked")
        for each in new.members
        if each.sha256 and linked.get(each.name, each.sha256) != each.sha256
    ]
