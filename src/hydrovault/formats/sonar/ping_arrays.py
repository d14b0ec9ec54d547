"""Turns the datagrams of a range into the arrays of docs/instruments/sonar.md."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.model import NO_TIME
from hydrovault.formats.sonar.base import SonarFormat
from hydrovault.formats.sonar.carrying import carried_into, last_stating
from hydrovault.formats.sonar.datagrams import Arrays, Buffer
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, HEADER_MARK, PING_MARK
from hydrovault.formats.sonar.recording import Datagram
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.formats.sonar.sensors import Motion

_BATCH_BYTES, _MOST_BATCH_BYTES = 2 << 20, 4 << 20
_PLACED_ROWS = ("swath", "fan", "echo")
_CHANNEL_SETTINGS = ("frequency_hz", "sample_interval_s", "sound_speed_m_s")


class ArrayBuilder:
    """Takes datagrams in order, and gives each ping its settings, position and attitude."""

    def __init__(self, sonar: SonarFormat, stated: Mapping[tuple[str, str], float] = {}) -> None:
        """`stated` is what `channel_settings` gave for the datagrams before those that come."""
        self._sonar, self._motion = sonar, Motion()
        self._batch, self._big_endian, self._ping_ns = bytearray(), False, NO_TIME
        self._context: dict[Hashable, Buffer] = {}
        self._carried: bytes | None = None
        self._stated = dict(stated)
        self._parts: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)

    def add(self, datagram: Datagram, big_endian: bool) -> None:
        # The datagrams of one ping may need each other, so a batch ends before a new ping.
        is_new_ping = datagram.mark == PING_MARK and datagram.time_ns != self._ping_ns
        is_full = len(self._batch) >= (_BATCH_BYTES if is_new_ping else _MOST_BATCH_BYTES)
        if is_full or big_endian != self._big_endian:
            self._flush()
            self._big_endian = big_endian
        if is_new_ping:
            self._ping_ns = datagram.time_ns
        if not datagram.mark & CONFIGURATION_MARKS:
            self._batch += datagram.data
        elif datagram.mark & self._sonar.context_marks:
            self._context |= dict.fromkeys(self._sonar.framing.sets(datagram.data), datagram.data)
            if datagram.mark == HEADER_MARK:  # It may come only first, as the next batch has it.
                self._flush()
            else:
                self._batch += datagram.data
        elif (stated := self._sonar.channel_settings(datagram.data)).items() - self._stated.items():
            self._flush()
            self._stated |= stated

    def finish(self) -> Arrays:
        """The arrays that are not empty."""
        self._flush()
        arrays = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        for row in _PLACED_ROWS:
            if (times := arrays.get(f"{row}_time")) is not None:
                for name, values in self._motion.at(times.view(np.int64)).items():
                    arrays.setdefault(f"{row}_{name}", values)
        return arrays

    def _flush(self) -> None:
        framing, data = self._sonar.framing, bytes(self._batch)
        self._batch = bytearray().join(self._context.values())
        if not data:
            return
        datagrams = Scanner(framing, self._big_endian).split(data)
        datagrams = carried_into(framing, datagrams, self._carried)
        self._carried = last_stating(framing, datagrams) or self._carried
        for readings in self._sonar.sensors.readings(datagrams, framing.stamps_ns(datagrams)):
            self._motion.add(readings)
        useful = framing.marks(datagrams) & (PING_MARK | self._sonar.context_marks) != 0
        arrays = self._sonar.ping_arrays(datagrams[useful])
        if "echo_channel" in arrays:
            self._add_channel_settings(arrays)
        for name, values in arrays.items():
            if len(values):
                self._parts[name].append(values)

    def _add_channel_settings(self, arrays: Arrays) -> None:
        channels, rows = np.unique(arrays["echo_channel"], return_inverse=True)
        for name in _CHANNEL_SETTINGS:
            common = self._stated.get((name, ""), np.nan)
            stated = np.array([self._stated.get((name, each), common) for each in channels])[rows]
            own = arrays.get(f"echo_{name}", stated)
            arrays[f"echo_{name}"] = np.where(np.isnan(own), stated, own)
