"""What lay at a new archive's key, and what the new archive keeps of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from hydrovault.archive import corrections
from hydrovault.archive.description import BY_HAND, Description, PlacedTrack
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import changes_stream, with_settings
from hydrovault.errors import ConflictError, DamagedDataError, StoreError
from hydrovault.formats.base import Warn
from hydrovault.formats.model import AudioTrack
from hydrovault.stores import Store, StoreUnavailableError
from hydrovault.times import format_time
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.lookups import Listing
from hydrovault.workers.model import Options


@dataclass(frozen=True)
class Predecessor:
    """An archive that is being overwritten, or the side files that a deleted one has left."""

    description: Description | None = None
    """With its correction. None if there is no archive, or none that opens."""
    settings: StreamSettings = field(default_factory=StreamSettings)
    has_settings: bool = False
    has_own_settings: bool = False
    has_correction: bool = False
    has_own_correction: bool = False
    is_replaced: bool = False
    is_continued: bool = False
    """Whether it is a link that gives way unasked, so that all that it says must be kept."""

    @classmethod
    def at(
        cls, target: Listing, key: str, is_taken: bool, recorded: Description | None
    ) -> "Predecessor":
        """Reads what lies at a key. Raises `ConflictError` if a side file is not valid."""
        store, keys = target.store, corrections.side_keys(key)
        # What is about to be lost is judged by a look of its own.
        find = store.look_up([key, *keys]).get if is_taken else target.find
        correction, beside = map(find, keys)
        try:
            for entry in filter(None, (correction, beside)):
                corrections.is_edited(store, entry)
            settings = corrections.read_stream_settings(store, beside)
            corrected = None
            if correction and recorded:
                corrected = corrections.apply_correction(store, correction, recorded)
        except DamagedDataError as error:
            raise ConflictError(f"{error}. If it is a file of your own, rename it") from None
        owner = settings.mark.archive_id
        is_own = not recorded or owner in (None, recorded.archive_id, recorded.predecessor_id)
        return cls(
            corrected or recorded,
            settings,
            has_settings=bool(beside),
            has_own_settings=bool(beside) and is_taken and is_own,
            has_correction=bool(correction),
            has_own_correction=bool(corrected),
            is_replaced=is_taken,
        )

    @property
    def settings_owner(self) -> int | None:
        """The archive id in the settings that the new archive takes over, if it takes any."""
        return self.settings.mark.archive_id if self.has_own_settings else None

    def as_linked(self, names: Sequence[str], tracks: Sequence[PlacedTrack]) -> Description | None:
        """A continued link's description, over the tracks that its files have now."""
        old = self.description
        if not (old and self.is_continued and [member.name for member in old.members] == names):
            return None
        if list(map(_kind, old.tracks)) != list(map(_kind, tracks)):
            return None
        return replace(old, tracks=tuple(map(_continued, old.tracks, tracks)))

    def tracks_after(
        self, tracks: Sequence[PlacedTrack], options: Options, warn: Warn
    ) -> tuple[PlacedTrack, ...]:
        """A new archive's tracks, with what was set by hand, and a time if they have none."""
        if not (self.description and self.description.tracks):
            return tuple(tracks)
        old, kept = self.description.tracks[0].placement, []
        for track in tracks:
            new = track.placement
            is_kept = old.time_origin == BY_HAND or new.start_ns is None
            if is_kept and old.start_ns is not None and isinstance(track.content, AudioTrack):
                if new.start_ns is None:
                    new = replace(old, stream=new.stream or old.stream, moved_to=None)
                new = replace(new, start_ns=old.start_ns, time_origin=old.time_origin)
                warn(_kept(f"start {format_time(old.start_ns)} (from the {old.time_origin})"))
            if old.moved_to and (not options.stream or new.stream == old.stream):
                new = replace(new, moved_to=old.moved_to)
                warn(_kept(f"stream {old.moved_to} (set by hand)"))
            kept.append(replace(track, placement=new))
        return tuple(kept)

    def handed_over(self, store: Store, archive: ArchiveSummary, warn: Warn) -> ArchiveSummary:
        """Brings the side files in line with the archive that has just been published."""
        key, settings = archive.ref.key, self.settings
        if self.has_own_settings or (settings.updated_ns and settings.mark.archive_id is None):
            # What 1.0 left beside a deleted archive names none, and would pass for the new one's.
            owner = archive.ref.archive_id if self.has_own_settings else 0
            mark = replace(settings.mark, archive_id=owner)
            if self.description and mark.stream is None:
                old = replace(archive, description=self.description)
                mark = (
                    replace(mark, stream="") if changes_stream(old, archive.description) else mark
                )
            archive = with_settings(archive, replace(settings, mark=mark))
        else:
            archive = replace(archive, stream_settings=settings)
        is_left = self.has_correction and not (
            self.has_own_correction and _removed(store, key, warn)
        )
        archive = replace(archive, has_stale_correction=is_left)
        if self.is_replaced:  # The inventory must not go on expecting what was never carried over.
            found = {corrections.SUFFIX: is_left, corrections.STREAM_SUFFIX: settings.updated_ns}
            removals = (ObjectRecord(key + s, is_removed=True) for s in found if not found[s])
            archive = replace(archive, records=(*archive.records, *removals))
        for warning in archive.side_file_warnings():
            warn(warning)
        return archive


def _kind(track: PlacedTrack) -> tuple[type, str]:
    return type(track.content), track.channel_id


def _continued(old: PlacedTrack, new: PlacedTrack) -> PlacedTrack:
    was, now = old.content, new.content
    if isinstance(was, AudioTrack) and isinstance(now, AudioTrack):
        # The log that gave the gaps may have been retired.
        is_alike = replace(was, runs=now.runs) == now and was.sample_stop == now.sample_stop
        now = was if is_alike and len(now.runs) == 1 else now
    return PlacedTrack(now, old.placement)


def _kept(what: str) -> str:
    return WarningKind.CORRECTION.of(f"it keeps the {what} of the archive that it replaces")


def _removed(store: Store, key: str, warn: Warn) -> bool:
    """Deletes a correction, and says whether it could. A job may lack the right."""
    try:
        store.delete(key + corrections.SUFFIX)
    except StoreUnavailableError:
        raise
    except StoreError as error:
        warn(
            WarningKind.CORRECTION.of(f"the replaced archive's correction is still there: {error}")
        )
        return False
    return True
