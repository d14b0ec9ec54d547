"""Decoded audio as a file for the user, written as it is read."""

from collections.abc import Iterator

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.export.download import Download
from hydrovault.formats.export.flac import write_flac
from hydrovault.formats.export.npy import write_npy
from hydrovault.formats.export.wav import write_wav
from hydrovault.formats.export.x3a import write_x3a
from hydrovault.formats.model import Signal

__all__ = ["AUDIO_FORMATS", "Download", "export_audio"]

AUDIO_FORMATS = {"wav": write_wav, "flac": write_flac, "npy": write_npy, "x3a": write_x3a}


def export_audio(
    format_name: str, signal: Signal, sample_count: int, blocks: Iterator[Samples]
) -> Download:
    """Refuses at once if the format cannot hold the signal. Reads no block until it is asked."""
    if format_name not in AUDIO_FORMATS:
        raise InvalidRequestError(
            f"audio cannot be written as {format_name!r}; choose from {', '.join(AUDIO_FORMATS)}"
        )
    return AUDIO_FORMATS[format_name](signal, sample_count, blocks)
