"""Huffman codes for a few hundred symbols. format-sonar.md has the layout, under model 5."""

import heapq

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.cascades import read_cascade, write_cascade
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Ints

_MAX_BITS = 48


def code_lengths(frequencies: Ints) -> Values:
    """The bits of each symbol's codeword: 0 if it never occurs, and 1 if no other does."""
    trees = [(int(frequencies[symbol]), [symbol]) for symbol in np.flatnonzero(frequencies)]
    heapq.heapify(trees)
    lengths = np.zeros(len(frequencies), np.int32)
    while len(trees) > 1:
        (lightest, left), (light, right) = heapq.heappop(trees), heapq.heappop(trees)
        lengths[left + right] += 1
        heapq.heappush(trees, (lightest + light, left + right))
    return np.maximum(lengths, frequencies > 0, dtype=np.int32)


def write_huffman(out: Writer, symbols: Values, alphabet: int) -> None:
    lengths = code_lengths(np.bincount(symbols, minlength=alphabet))
    write_cascade(out, lengths)
    out.blob(_sonar.encode_huffman(lengths, symbols))


def read_huffman(source: Reader, count: int, alphabet: int) -> Values:
    lengths, coded = read_cascade(source, alphabet), source.blob()
    require(lengths.min() >= 0 and lengths.max() <= _MAX_BITS, "a codeword is too long")
    require(count <= 8 * len(coded), "Huffman codes are cut off")
    symbols = np.empty(count, np.int32)
    require(_sonar.decode_huffman(coded, lengths, symbols), "Huffman codes are damaged")
    return symbols
