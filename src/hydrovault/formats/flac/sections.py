"""Gives frames their places in time.

A frame's number says where it belongs, whatever is lost before it. An intact file is one section.
Another begins where the kind of samples changes, or where a second file was joined on.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from hydrovault.codecs.flac import Chain
from hydrovault.formats.flac.search import Search
from hydrovault.formats.model import Run, SampleType, Signal
from hydrovault.times import SECOND_NS

_PROBES = 8
_MAX_SECTIONS = 1024

# A frame's number can claim thousands of years, which no timeline holds.
_MAX_DURATION_S = 10 * 365 * 86_400
_MAX_SAMPLES = 2**44

_SAMPLE_TYPES = (SampleType.UINT8, SampleType.INT16, SampleType.INT24, SampleType.INT32)


def sample_type_of(depth: int) -> SampleType:
    """The type in which `flac -d` writes a WAV."""
    return _SAMPLE_TYPES[(depth - 1) // 8]


@dataclass(frozen=True)
class Section:
    opening: Chain
    stop: int
    """Where its last frame ends in the source."""
    samples_per_number: int
    origin: int
    """Where the run begins, in samples as the frames count them."""
    run: Run
    """Its samples, holes included. Their numbers follow on from the section before."""

    @property
    def signal(self) -> Signal:
        chain = self.opening
        return Signal(Fraction(chain.rate_hz), chain.channels, sample_type_of(chain.depth))

    def is_like(self, chain: Chain) -> bool:
        own = self.opening
        return (own.rate_hz, own.channels, own.depth) == (
            chain.rate_hz,
            chain.channels,
            chain.depth,
        )

    def samples_of(self, chain: Chain) -> range:
        first = self.run.first_sample + chain.number * self.samples_per_number - self.origin
        return range(first, first + chain.sample_count)

    def can_reach(self, chain: Chain) -> bool:
        stop = self.samples_of(chain).stop
        end_s = self.run.offset_ns // SECOND_NS + (stop - self.run.first_sample) // chain.rate_hz
        return stop < _MAX_SAMPLES and end_s < _MAX_DURATION_S

    def ending_with(self, chain: Chain) -> "Section":
        """A chain that is out of its place does not shorten the section."""
        if not self.can_reach(chain):
            return replace(self, stop=chain.stop)
        count = max(self.run.sample_count, self.samples_of(chain).stop - self.run.first_sample)
        return replace(self, stop=chain.stop, run=replace(self.run, sample_count=count))


def find_sections(search: Search, first: Chain, is_start_lost: bool) -> tuple[Section, ...]:
    """Reads the whole file only if a few probes do not look like one section.

    A file that was cut out of a longer one begins at its first frame, whatever the number. One
    whose start is lost begins at number zero.
    """
    section = _opened_by(first, search, Run(0))
    if is_start_lost and (from_zero := replace(section, origin=0)).can_reach(first):
        section = from_zero.ending_with(first)
    if (last := search.last()) and _is_regular(section, last, search):
        return (section.ending_with(last),)
    return _surveyed(section, search.all(first.stop, search.source.size), search)


def _opened_by(chain: Chain, search: Search, run: Run) -> Section:
    if chain.numbers_samples:
        unit = 1
    elif chain.frame_count > 1:
        unit = chain.block_size
    else:  # A lone frame may be the short one at the end.
        unit = max(chain.block_size, search.stream.block_size)
    return Section(chain, chain.stop, unit, chain.number * unit, run).ending_with(chain)


def _is_regular(section: Section, last: Chain, search: Search) -> bool:
    start = section.opening.start
    offsets = range(start, last.start, (last.start - start) // _PROBES + 1)[1:]
    found = [section.opening, *filter(None, map(search.near, offsets)), last]
    chains = sorted({chain.start: chain for chain in found}.values(), key=lambda c: c.start)
    stated_count = search.stream.sample_count
    return (
        section.can_reach(last)
        and all(map(section.is_like, chains))
        and all(chain.number < later.number for chain, later in pairwise(chains))
        and not 0 < stated_count < section.samples_of(last).stop
    )


def _surveyed(first: Section, chains: Iterable[Chain], search: Search) -> tuple[Section, ...]:
    sections = [first]
    for chain in chains:
        latest = sections[-1]
        if chain.number and latest.is_like(chain):
            sections[-1] = latest.ending_with(chain)
        elif len(sections) < _MAX_SECTIONS:
            run = latest.run
            end_ns = run.offset_ns + run.sample_count * SECOND_NS // latest.opening.rate_hz
            following = Run(0, end_ns, run.samples.stop)
            sections.append(_opened_by(chain, search, following))
        else:
            break
    return tuple(sections)
