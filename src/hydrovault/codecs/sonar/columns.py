"""The column coder: integers of up to 32 bits, and floats by their bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import TAPS, Predictor, Rows, Rule, Values, choose_predictor
from hydrovault.codecs.sonar.residuals import read_dense, read_residuals, write_residuals
from hydrovault.codecs.sonar.runs import Ints

MAX_GUIDES = 2
_MAX_DICTIONARY = 8192
_PROBE_VALUES = 2048


class _Method(IntEnum):
    """These numbers are stored, so they never change."""

    CONSTANT = 0
    PREDICTED = 1
    GUIDED = 2
    DICTIONARY = 3


@dataclass(frozen=True)
class Dictionary:
    """A column as ranks among its distinct values."""

    entries: bytes
    """The fields that `read_entries` reads."""
    ranks: Values
    predictor: Predictor


def write_column(
    out: Writer, values: Values, bits: int, rows: Rows, guides: Sequence[Values] = ()
) -> None:
    """Codes `values`, which are signed numbers of `bits` bits.

    `guides` are columns that the decoder already has, and whose changes may tell of these.
    """
    if values[0] == values[-1] and values.min() == values.max():
        out.number(_Method.CONSTANT)
        out.signed([int(values[0])])
    else:
        predictor, cost_bits = choose_predictor(values, bits, rows)
        if dictionary := find_dictionary(values, bits, rows, cost_bits):
            out.number(_Method.DICTIONARY)
            out.append(dictionary.entries)
            _write_predictor(out, dictionary.predictor)
            write_residuals(out, dictionary.predictor.residuals(dictionary.ranks, 32, rows))
        else:
            _write_predicted(out, predictor, values, bits, rows, guides)


def read_column(
    source: Reader, values: Values, bits: int, rows: Rows, guides: Sequence[Values] = ()
) -> None:
    """Fills `values`."""
    method = source.number(len(_Method) - 1)
    if method == _Method.CONSTANT:
        values.fill(source.signed(1, bits)[0])
    elif method == _Method.DICTIONARY:
        entries, ranks = read_entries(source), np.empty_like(values)
        _read_predictor(source).restore(read_residuals(source, rows.total), 32, rows, ranks)
        look_up(entries, ranks, values)
    else:
        predictor = _read_predictor(source)
        residuals = read_residuals(source, rows.total)
        if method == _Method.GUIDED:
            require(guides, "a column lacks its guides")
            first, second = _guide_residuals(predictor, guides, bits, rows)
            done = _sonar.add_guides(source.blob(), first, second, residuals)
            require(done, "guides are cut off")
        predictor.restore(residuals, bits, rows, values)


def write_counts(out: Writer, counts: Ints) -> None:
    """A column on its own, of as many numbers as the decoder expects."""
    write_column(out, counts.astype(np.int32), 32, Rows(np.array([len(counts)])))


def read_counts(source: Reader, length: int, least: int, most: int) -> Ints:
    counts = np.empty(length, np.int32)
    read_column(source, counts, 32, Rows(np.array([length])))
    require(least <= counts.min() and counts.max() <= most, "a count is out of range")
    return counts.astype(np.int64)


def _write_predicted(
    out: Writer,
    predictor: Predictor,
    values: Values,
    bits: int,
    rows: Rows,
    guides: Sequence[Values],
) -> None:
    residuals = predictor.residuals(values, bits, rows)
    weights = None
    if guides:
        guided = residuals.copy()
        first, second = _guide_residuals(predictor, guides, bits, rows)
        candidate, saved_bits = _sonar.subtract_guides(first, second, bits, guided)
        if saved_bits > len(values) // 4:
            residuals, weights = guided, candidate
    out.number(_Method.PREDICTED if weights is None else _Method.GUIDED)
    _write_predictor(out, predictor)
    write_residuals(out, residuals)
    if weights is not None:
        out.blob(weights)


def _guide_residuals(
    predictor: Predictor, guides: Sequence[Values], bits: int, rows: Rows
) -> tuple[Values, Values]:
    first, *others = (predictor.residuals(guide, bits, rows) for guide in guides)
    return first, others[0] if others else np.zeros_like(first)


def find_dictionary(values: Values, bits: int, rows: Rows, cost_bits: float) -> Dictionary | None:
    """Ranks among the distinct values, if those take fewer than `cost_bits` a value."""
    if cost_bits < 0.5 or not _is_sparse(values[:_PROBE_VALUES]):
        return None
    distinct, indices = _distinct(values, most=min(len(values) // 3, _MAX_DICTIONARY))
    return dictionary_of(distinct, indices, bits, rows, cost_bits) if len(distinct) else None


def dictionary_of(
    distinct: Values, indices: Values, bits: int, rows: Rows, cost_bits: float
) -> Dictionary | None:
    """The same, from the distinct values and the index of each value among them."""
    # Wide columns are mostly floats, and the bits of negative ones count backwards.
    order = (distinct ^ (distinct >> 31 & 0x7FFFFFFF) if bits == 32 else distinct).argsort()
    rank_of = np.empty_like(distinct)
    rank_of[order] = np.arange(len(order))
    ranks, gaps = rank_of.take(indices), distinct[order]
    gaps[1:] -= gaps[:-1]
    predictor, rank_bits = choose_predictor(ranks, 32, rows)
    entries = Writer()
    entries.number(len(distinct))
    entries.blob(_sonar.encode_residuals(gaps))
    dictionary = Dictionary(entries.finish(), ranks, predictor)
    return dictionary if rank_bits + 8 * len(dictionary.entries) / len(ranks) < cost_bits else None


def read_entries(source: Reader, most: int = _MAX_DICTIONARY) -> Values:
    return read_dense(source, source.number(most)).cumsum(dtype=np.int32)


def look_up(entries: Values, ranks: Values, values: Values) -> None:
    require(ranks.view(np.uint32).max() < len(entries), "no such dictionary entry")
    entries.take(ranks, out=values, mode="wrap")  # The checking mode would copy the result.


def _is_sparse(values: Values) -> bool:
    """Whether values repeat, and leave gaps between them that ranks would close."""
    distinct = np.sort(_distinct(values, most=3 * len(values) // 4)[0])
    return 2 * int(np.count_nonzero(distinct[1:] - distinct[:-1] == 1)) < len(distinct)


def _distinct(values: Values, most: int) -> tuple[Values, Values]:
    """The distinct values, or none if they are over `most`, and the index of each value."""
    distinct, indices = np.empty(most, np.int32), np.empty_like(values)
    return distinct[: _sonar.distinct(values, distinct, indices)], indices


def _write_predictor(out: Writer, predictor: Predictor) -> None:
    out.number(predictor.rule)
    if predictor.rule is Rule.FITTED:
        out.signed(predictor.weights.tolist())


def _read_predictor(source: Reader) -> Predictor:
    rule = Rule(source.number(len(Rule) - 1))
    if rule is Rule.FITTED:
        return Predictor(rule, np.array(source.signed(TAPS, 16), np.int16))
    return Predictor(rule)
