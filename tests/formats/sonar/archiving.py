"""Archives a sonar file in memory as a worker would, and checks that it comes back."""

import pickle
from dataclasses import dataclass, field, replace
from functools import cache, partial

from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.formats.model import FrameKind
from hydrovault.formats.registry import FORMATS
from hydrovault.formats.sonar import Extract, Recording, SonarFormat
from hydrovault.simulate import cruise
from hydrovault.simulate.cruise import s7k, xtf
from hydrovault.simulate.cruise.gsf import gsf
from hydrovault.simulate.cruise.older_em import older_all, processed

LINE = cruise.Line()
EVER = (0, 2**63 - 1)

BUILDERS = {
    **{f"kmall-{revision}": partial(cruise.kmall, revision=revision) for revision in "FGHI"},
    "kmall-two-fans": partial(cruise.kmall, fans=2),
    "kmwcd-F": partial(cruise.kmwcd, revision="F"),
    **{f"kmwcd-phase{bits}": partial(cruise.kmwcd, phase_bits=bits) for bits in (0, 8, 16)},
    "all": cruise.all_file,
    "all-big-endian": partial(cruise.all_file, big_endian=True),
    "older-f": older_all,
    "older-F": partial(older_all, ranges="F", big_endian=True),
    "mb57": partial(processed, format_number=57),
    "mb59": partial(processed, format_number=59),
    "mb59-early": partial(processed, format_number=59, early=True),
    "wcd": cruise.wcd,
    "wcd-big-endian": partial(cruise.wcd, big_endian=True),
    "ek60": cruise.ek60,
    "ek60-power": partial(cruise.ek60, angles=False),
    **{
        f"ek80-{content}": partial(cruise.ek80, content=content)
        for content in ("power", "power-angle", "float16", "float32")
    },
    "hac": cruise.hac,
    "hac-thresholded": partial(cruise.hac, threshold_db=-112),
    "gsf": gsf,
    "gsf-2": partial(gsf, version="02.09", lone_attitude=True),
    "gsf-checksums": partial(gsf, checksums=True),
    "xtf": xtf.sidescan,
    "xtf-r2sonic": xtf.r2sonic,
    "xtf-even-angles": partial(xtf.r2sonic, even_angles=True),
    "s7k": s7k.s7k,
    "s7k-full": partial(s7k.s7k, water_column=s7k.FULL),
    "s7k-reduced": partial(s7k.s7k, water_column=s7k.NO_PHASE | s7k.DECIBELS),
}
WITHOUT_TRAILERS = ("gsf", "gsf-checksums", "xtf-r2sonic", "s7k")
ONE_OF_EACH = ("kmall-I", "kmwcd-phase0", "all", "wcd-big-endian", "ek60", "ek80-float32", "hac")


@cache
def simulated(variant, line=LINE):
    return tuple(BUILDERS[variant](line))


class MemorySource:
    """Notes its reads. Like a stored source, it answers a repeated one from what it holds."""

    def __init__(self, data):
        self.data, self.size, self.reads, self._held = data, len(data), [], None

    def read(self, offset, length):
        if (offset, length) != self._held:
            self.reads.append(min(length, self.size - offset))
        self._held = offset, length
        return self.data[offset : offset + length]


@dataclass
class Archived:
    format: object
    track: object
    payloads: dict = field(default_factory=dict)
    warnings: set = field(default_factory=set)
    frames_read: list = field(default_factory=list)
    codec_id: CodecId = CodecId.AUTO_SONAR
    restored: bytes = b""

    @property
    def extents(self):
        return list(self.payloads)

    @property
    def size(self):
        return sum(map(len, self.payloads.values()))

    @property
    def datagram_count(self):
        return sum(extent.count for extent in self.payloads)

    @property
    def recording(self):
        return Recording(self.track, self.extents, partial(map, self.decode))

    def as_release_1_marked_it(self):
        """Release 1.0 knew only the lowest seven bits of a frame's marks."""
        payloads = {replace(e, marks=e.marks & 0x7F): p for e, p in self.payloads.items()}
        return replace(self, payloads=payloads)

    def decode(self, extent):
        self.frames_read.append(extent)
        return self.format.unpack(self.track, extent, self.codec_id, self.payloads[extent])

    def native(self, start_ns, end_ns, **options):
        return b"".join(extract([self], start_ns, end_ns).native(**options))

    def arrays(self, start_ns=EVER[0], end_ns=EVER[1]):
        return extract([self], start_ns, end_ns).arrays()


def extract(files, start_ns, end_ns):
    return Extract(files[0].format, [each.recording for each in files], start_ns, end_ns)


def identify(source):
    for candidate in (each for each in FORMATS.values() if isinstance(each, SonarFormat)):
        if layout := candidate.inspect(source, print):
            return candidate, pickle.loads(pickle.dumps(layout))
    return None, None


def archive(data, part_bytes=32 << 20, codec="auto", **options):
    choice = choose_codec(codec, options)
    source = MemorySource(data if isinstance(data, bytes) else b"".join(data))
    sonar, layout = identify(source)
    archived, restored = Archived(sonar, *layout.tracks), []
    for part in layout.parts(source, part_bytes):
        for piece in layout.pieces(source, part, archived.warnings.add):
            assert piece.extent.source_offset == sum(map(len, restored))
            if piece.extent.kind is FrameKind.BYTES:
                archived.payloads[piece.extent] = bytes(piece.data)
                restored.append(piece.data)
            else:
                archived.codec_id, payload = sonar.pack(archived.track, piece, choice)
                archived.payloads[piece.extent] = payload
                restored.append(archived.decode(piece.extent))
                if choice.is_lossy:
                    assert sonar.is_within_bound(archived.track, piece, restored[-1], choice)
    archived.restored = b"".join(restored)
    assert choice.is_lossy or archived.restored == source.data
    archived.frames_read.clear()
    return archived
