"""The ping records of `echo`: ranges apart, and the amplitudes of all pings as one sequence.

Wu, Zielinski and Bird, section III.D. Every second ping is flipped, so that seabed meets seabed.
The sequence is predicted, and what is left goes under cascade codes. The layout is model 6 of
docs/internals/format-sonar.md.
"""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.papers import entropy, linear
from hydrovault.codecs.papers.settings import PARTITIONS, Coder, LinearSettings
from hydrovault.codecs.sonar.alarms import read_ranges, write_ranges
from hydrovault.codecs.sonar.cascades import read_cascade, write_cascade
from hydrovault.codecs.sonar.model import StagedModel, Stages
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Ints, Units, offsets, signed_type
from hydrovault.codecs.sonar.settings import EchoPredictor, EchoSettings

_MAX_FIELDS = 2


@dataclass(frozen=True)
class Echoes(StagedModel):
    """The model for echosounders. Each run is a ping of samples with one or two fields."""

    settings: EchoSettings
    field_bytes: int
    fields: int = 1
    numbered: bool = False
    """Whether the first field is the sample's range."""

    id = 6
    fewest_units = 1

    @property
    def unit_bytes(self) -> int:
        return self.fields * self.field_bytes

    def encode(self, out: Writer, units: Units) -> None:
        out.number(self.field_bytes // 2)
        out.number(self.numbered)
        table, counts = self._table(units), units.counts
        for column in table.T[self.numbered :]:
            self._write_field(out, column.astype(np.int32), counts)
        if self.numbered:
            write_ranges(out, table[:, 0].astype(np.int32), counts)

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        field_bytes, numbered = 1 << source.number(2), source.number(1)
        fields, odd_bytes = divmod(units.unit_bytes, field_bytes)
        require(not odd_bytes and numbered < fields <= _MAX_FIELDS, "fields do not fill a sample")
        table = np.empty((units.total, fields), signed_type(field_bytes, units.big_endian))
        for column in table.T[numbered:]:
            _read_field(source, units.counts, column)
        if numbered:
            table[:, 0] = read_ranges(source, units.counts)
        units.fill(table)

    def stages(self, units: Units) -> Stages:
        """Of the last field."""
        values, counts = self._table(units)[:, -1].astype(np.int32), units.counts
        background = _background(values)
        if background is not None and (values != background).any():
            values, counts, _ = _alarms(values, counts, background)
        sequence = self._sequence(values, counts[counts > 0])
        if self.settings.predictor is EchoPredictor.DPCM:
            residuals = self._differences(sequence)
        else:
            residuals = linear.predict(sequence[:, None], self._bits, self._linear).residuals[0]
        return Stages(sequence, residuals, len(self._coded(sequence)))

    @property
    def _bits(self) -> int:
        return 8 * self.field_bytes

    @property
    def _linear(self) -> LinearSettings:
        settings = self.settings
        return LinearSettings(Coder.CASCADE, settings.partition, settings.order, settings.block)

    def _table(self, units: Units) -> Values:
        dtype = signed_type(self.field_bytes, units.big_endian)
        return units.joined().view(dtype).reshape(-1, self.fields)

    def _write_field(self, out: Writer, values: Values, counts: Ints) -> None:
        background = _background(values)
        out.number(background is not None)
        if background is None:
            self._write_sequence(out, values, counts)
            return
        values, counts, ranges = _alarms(values, counts, background)
        out.signed([background])
        write_cascade(out, counts)
        if len(values):
            self._write_sequence(out, values, counts[counts > 0])
            write_ranges(out, ranges, counts[counts > 0])

    def _write_sequence(self, out: Writer, values: Values, counts: Ints) -> None:
        out.number(self.settings.flip)
        out.number(self.settings.predictor)
        if self.settings.predictor is EchoPredictor.DPCM:
            out.number(self.settings.partition)
        out.blob(self._coded(self._sequence(values, counts)))

    def _sequence(self, values: Values, counts: Ints) -> Values:
        """Figure 10, in place."""
        if self.settings.flip:
            _sonar.flip_alternate(counts, values)
        return values

    def _differences(self, sequence: Values) -> Values:
        rises = np.diff(sequence, prepend=np.int32(0))
        return rises.astype(f"i{self.field_bytes}").astype(np.int32)

    def _coded(self, sequence: Values) -> bytes:
        if self.settings.predictor is EchoPredictor.LINEAR:
            return linear.encode(sequence[:, None], self._bits, self._linear)
        return entropy.encode(self._differences(sequence), Coder.CASCADE, self.settings.partition)


def _background(values: Values) -> int | None:
    """The value that fills long stretches, if one does.

    A file without ranges is thresholded by setting samples to one value. Cascade codes would
    spend a bit or more on each of those, so they are left out and the others given ranges.
    """
    repeats = values[1:][values[1:] == values[:-1]]
    if not len(repeats):
        return None
    median = int(np.partition(repeats, len(repeats) // 2)[len(repeats) // 2])
    return median if 8 * np.count_nonzero(repeats == median) > len(values) else None


def _alarms(values: Values, counts: Ints, background: int) -> tuple[Values, Ints, Values]:
    """The other values, how many of them each ping has, and their ranges."""
    places, ping_starts = np.flatnonzero(values != background), offsets(counts)
    alarm_counts = np.diff(np.searchsorted(places, ping_starts), append=len(places))
    ranges = places - np.repeat(ping_starts, alarm_counts)
    return values[places], alarm_counts, ranges.astype(np.int32)


def _read_field(source: Reader, counts: Ints, out: Values) -> None:
    bits = 8 * out.itemsize
    if not source.number(1):
        out[:] = _read_sequence(source, counts, bits)
        return
    (out[:],) = source.signed(1, bits)
    alarm_counts = read_cascade(source, len(counts)).astype(np.int64)
    require(((alarm_counts >= 0) & (alarm_counts <= counts)).all(), "a ping has too many alarms")
    if len(filled := alarm_counts[alarm_counts > 0]):
        values, ranges = _read_sequence(source, filled, bits), read_ranges(source, filled)
        inside = (ranges >= 0) & (ranges < np.repeat(counts, alarm_counts))
        require(inside.all(), "an alarm lies outside its ping")
        out[ranges + np.repeat(offsets(counts), alarm_counts)] = values


def _read_sequence(source: Reader, counts: Ints, bits: int) -> Values:
    """Only the low `bits` bits of the result count."""
    length, flip = int(counts.sum()), source.number(1)
    if source.number(len(EchoPredictor) - 1) == EchoPredictor.LINEAR:
        sequence = linear.decode(source.blob(), bits, (length, 1), is_lossy=False).reshape(-1)
    else:
        partition = source.number(PARTITIONS[-1])
        require(partition in PARTITIONS, "a partition is too short")
        differences = entropy.decode(source.blob(), length, Coder.CASCADE, partition)
        sequence = differences.cumsum(dtype=np.int32)
    if flip:
        _sonar.flip_alternate(counts, sequence)
    return sequence
