"""Decoded audio as a file for the user, written as it is read."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal
from hydrovault.query.export.download import Download
from hydrovault.query.export.flac import write_flac
from hydrovault.query.export.npy import npy_file, write_npy
from hydrovault.query.export.rows import ReadRows
from hydrovault.query.export.wav import wav_file, write_wav
from hydrovault.query.export.x3a import write_x3a

__all__ = ["AUDIO_FORMATS", "Download", "export_audio", "export_seekable"]

AUDIO_FORMATS = {"wav": write_wav, "flac": write_flac, "npy": write_npy, "x3a": write_x3a}
_ROW_FILES = {"wav": wav_file, "npy": npy_file}


def export_audio(
    format_name: str, signal: Signal, sample_count: int, blocks: Iterator[Samples]
) -> Download:
    """Refuses at once if the format cannot hold the signal. Reads no block until it is asked."""
    if format_name not in AUDIO_FORMATS:
        raise InvalidRequestError(
            f"audio cannot be written as {format_name!r:.60}; "
            f"for the format, choose from {', '.join(AUDIO_FORMATS)}"
        )
    return AUDIO_FORMATS[format_name](signal, sample_count, blocks)


def export_seekable(
    format_name: str, signal: Signal, sample_count: int, read: ReadRows
) -> Download:
    """As `export_audio`. Where the format allows it, the file can also be had in parts."""
    whole = export_audio(format_name, signal, sample_count, read(range(sample_count)))
    if format_name not in _ROW_FILES:
        return whole
    return replace(whole, part=partial(_ROW_FILES[format_name](signal, sample_count).part, read))
