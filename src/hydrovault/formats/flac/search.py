"""Finds chains of frames in a source: all of them in bounded memory, or one with small reads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hydrovault.codecs import flac
from hydrovault.codecs.flac import Chain
from hydrovault.formats.base import Source, view_of
from hydrovault.formats.flac.header import StreamInfo

# The first holds several frames of most files, and the last a frame of any.
PROBE_BYTES = (64 << 10, 512 << 10, 2 * flac.MAX_FRAME_BYTES)

_WINDOW_BYTES = 16 << 20

# Enough for two frames, which show how a stream is numbered.
_PROBE_SAMPLES = 2 * flac.MAX_BLOCK_SIZE


@dataclass(frozen=True)
class Search:
    """Chains come with offsets in the source and with their rate filled in."""

    source: Source
    stream: StreamInfo

    def all(self, start: int, stop: int, max_samples: int = _PROBE_SAMPLES) -> Iterator[Chain]:
        while start < stop:
            # The margin lets a chain that starts in the window end wherever it will.
            window = range(start, min(start + _WINDOW_BYTES, stop))
            margin = min(flac.MAX_CHAIN_BYTES, stop - window.stop)
            start = window.stop
            for chain in self._starting_in(window, margin, max_samples):
                yield chain
                start = max(start, chain.stop)

    def near(self, start: int, sizes: tuple[int, ...] = PROBE_BYTES) -> Chain | None:
        """The first chain from `start`. None means that none starts within a frame's length."""
        chain = None
        for size in sizes:
            window = range(start, min(start + size, self.source.size))
            chain = next(self._starting_in(window), None)
            if window.stop == self.source.size or (chain and chain.frame_count > 1):
                break
        return chain

    def last(self) -> Chain | None:
        """The last chain, if it is near the end."""
        for size in PROBE_BYTES:
            window = range(max(0, self.source.size - size), self.source.size)
            if chain := max(self._starting_in(window), key=lambda c: c.start, default=None):
                return chain
        return None

    def _starting_in(
        self, window: range, margin: int = 0, max_samples: int = _PROBE_SAMPLES
    ) -> Iterator[Chain]:
        data = view_of(self.source, window.start, len(window) + margin)
        before = min(len(window), len(data))
        for chain in flac.find_chains(data, before, self.stream.depth, max_samples):
            if rate_hz := chain.rate_hz or self.stream.rate_hz:
                start, stop = window.start + chain.start, window.start + chain.stop
                yield replace(chain, start=start, stop=stop, rate_hz=rate_hz)
