"""Decoded audio as a file for the user, written as it is read."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal
from hydrovault.query.export.download import Download
from hydrovault.query.export.flac import write_flac
from hydrovault.query.export.npy import npy_file
from hydrovault.query.export.rows import ReadRows, RowFile
from hydrovault.query.export.wav import wav_file
from hydrovault.query.export.x3a import write_x3a
from hydrovault.query.request import AUDIO_FORMATS

__all__ = ["Download", "export_audio", "export_seekable"]


def export_audio(
    format_name: str,
    signal: Signal,
    sample_count: int,
    blocks: Iterator[Samples],
    start_ns: int | None = None,
) -> Download:
    """Refuses at once if the format cannot hold the signal. Reads no block until it is asked.

    With `start_ns`, a WAV or FLAC file states that time.
    """
    if rows := _row_file(format_name, signal, sample_count, start_ns):
        return rows.whole(blocks)
    if format_name == "flac":
        return write_flac(signal, sample_count, blocks, start_ns)
    if format_name == "x3a":
        return write_x3a(signal, sample_count, blocks)
    raise InvalidRequestError(
        f"audio cannot be written as {format_name!r:.60}; "
        f"for the format, choose from {', '.join(AUDIO_FORMATS)}"
    )


def export_seekable(
    format_name: str,
    signal: Signal,
    sample_count: int,
    read: ReadRows,
    start_ns: int | None = None,
) -> Download:
    """As `export_audio`. Where the format allows it, the file can also be had in parts."""
    whole = export_audio(format_name, signal, sample_count, read(range(sample_count)), start_ns)
    rows = _row_file(format_name, signal, sample_count, start_ns)
    return replace(whole, part=partial(rows.part, read)) if rows else whole


def _row_file(
    format_name: str, signal: Signal, sample_count: int, start_ns: int | None
) -> RowFile | None:
    if format_name == "wav":
        return wav_file(signal, sample_count, start_ns)
    return npy_file(signal, sample_count) if format_name == "npy" else None
