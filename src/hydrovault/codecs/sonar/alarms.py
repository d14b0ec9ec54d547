"""The ranges of `echo`: where the samples above a threshold lie, as blocks of neighbours.

Wu, Zielinski and Bird, section III.C. The layout is under model 6 of
docs/internals/format-sonar.md. Arithmetic wraps to 32 bits, so that ranges in any order come back.
"""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.cascades import read_cascade, write_cascade
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Ints, offsets, totals


@dataclass(frozen=True)
class AlarmBlocks:
    initial_differences: Values
    """For each ping, its first range less that of the ping before."""
    step_counts: Ints
    """For each ping, its blocks less one. The paper leaves this out, but a decoder needs it."""
    lengths: Ints
    """Of each block but a ping's last, which has whatever samples are left."""
    steps: Values
    """From the last range of each of those blocks to the first of the next."""

    @classmethod
    def of(cls, ranges: Values, counts: Ints) -> "AlarmBlocks":
        """`counts` are the samples of each ping, and at least 1."""
        ping_starts = offsets(counts)
        rises = np.diff(ranges, prepend=np.int32(0))
        opens_block = rises != 1
        opens_block[ping_starts] = True
        block_starts = np.flatnonzero(opens_block)
        first_blocks = np.searchsorted(block_starts, ping_starts)
        later_blocks = np.delete(np.arange(len(block_starts)), first_blocks)
        return cls(
            np.diff(ranges[ping_starts], prepend=np.int32(0)),
            np.diff(first_blocks, append=len(block_starts)) - 1,
            block_starts[later_blocks] - block_starts[later_blocks - 1],
            rises[block_starts[later_blocks]],
        )

    def ranges(self, counts: Ints) -> Values:
        last_lengths = counts - totals(self.lengths, self.step_counts)
        require(min(self.lengths.min(initial=1), last_lengths.min()) >= 1, "a block is empty")
        lengths = np.insert(self.lengths, np.cumsum(self.step_counts), last_lengths)
        # A range is its sample's place, plus a lead that changes only from block to block.
        gains = np.insert(self.steps - 1, offsets(self.step_counts), 0).cumsum()
        block_counts = self.step_counts + 1
        first_leads = self.initial_differences.cumsum() - offsets(counts)
        leads = gains + np.repeat(first_leads - gains[offsets(block_counts)], block_counts)
        ranges = np.repeat(leads.astype(np.int32), lengths)
        ranges += np.arange(len(ranges), dtype=np.int32)
        return ranges


def write_ranges(out: Writer, ranges: Values, counts: Ints) -> None:
    blocks = AlarmBlocks.of(ranges, counts)
    for values in blocks.initial_differences, blocks.step_counts, blocks.lengths, blocks.steps:
        write_cascade(out, values)


def read_ranges(source: Reader, counts: Ints) -> Values:
    initial_differences = read_cascade(source, len(counts))
    step_counts = read_cascade(source, len(counts)).astype(np.int64)
    require(((step_counts >= 0) & (step_counts < counts)).all(), "a ping has too many blocks")
    lengths = read_cascade(source, int(step_counts.sum())).astype(np.int64)
    steps = read_cascade(source, len(lengths))
    return AlarmBlocks(initial_differences, step_counts, lengths, steps).ranges(counts)
