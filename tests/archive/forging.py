"""Archives that no writer of this release would make."""

from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.index import FrameIndex


def rewrite(path, archive, description=None, frame=None):
    """Writes an archive whose checksums are right, whatever it says."""
    description = description or archive.description
    sealed = []
    for stored in archive.read(archive.index):
        changed = frame(stored.frame) if frame else stored.frame
        sealed.append((changed, changed.header(description.archive_id) + stored.payload))
    index = FrameIndex.adjoining(b"".join(changed.row() for changed, _ in sealed), 0)
    body = b"".join(data for _, data in sealed)
    path.write_bytes(container.header(description) + body + container.tail(description, index))


def with_member(archive, **changes):
    description = archive.description
    return replace(description, members=(replace(description.members[0], **changes),))
