"""Runs a format's inspection on bytes in memory."""

from dataclasses import dataclass

from hydrovault.formats.base import Layout
from hydrovault.formats.model import FormatId
from hydrovault.formats.registry import identify


class Memory:
    def __init__(self, data):
        self.data, self.size, self.bytes_read = data, len(data), 0

    def read(self, offset, length):
        data = self.data[offset : offset + length]
        self.bytes_read += len(data)
        return data


@dataclass(frozen=True)
class Inspected:
    format: FormatId
    layout: Layout
    warnings: list

    @property
    def track(self):
        (track,) = self.layout.tracks
        return track


def inspected(data):
    warnings = []
    return Inspected(*identify(Memory(data), warnings.append), warnings)
