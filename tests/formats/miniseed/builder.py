"""Writes miniSEED 2 and 3 from the specifications, with no code of the product's."""

import struct
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np

from standalone.miniseed import PACKINGS, WIDTHS, crc32c

INT16, INT24, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 1, 2, 3, 4, 5, 10, 11
START_NS = 1_704_067_200 * 10**9  # 2024-01-01


def sound(count, seed=0, scale=40):
    """A swell whose noise swells too, so that words of many kinds are needed."""
    steps = np.arange(count)
    noise = np.random.default_rng(seed).normal(0, scale, count) * np.sin(steps / 90) ** 4
    return np.rint(noise + 9 * scale * np.sin(steps / 300)).astype(np.int32)


@dataclass(frozen=True)
class Writer:
    channel: str = "OO.HYEA1..YDH"
    rate: Fraction | int = 200
    encoding: int = STEIM2
    version: int = 2
    size: int = 512
    order: str = ">"
    """Of version 2."""
    microseconds: bool = True
    measured_rate: float | None = None
    correction_ticks: int = 0
    extra: bytes = b""
    """The JSON of version 3."""
    quirks: int | None = None
    """A seed for all that is valid but unusual: loose and empty words, and dirty padding."""

    def file(self, samples, start_ns=START_NS):
        return b"".join(self.records(samples, start_ns))

    def records(self, samples, start_ns=START_NS, jitter_ns=lambda number: 0):
        random = None if self.quirks is None else np.random.default_rng(self.quirks)
        records, done = [], 0
        while done < len(samples):
            previous = int(samples[done - 1]) if done and self.encoding >= STEIM1 else 0
            body, count = self._body(samples[done : done + 2 * self.size], previous, random)
            time_ns = start_ns + round(done * 10**9 / Fraction(self.rate)) + jitter_ns(len(records))
            header = self._header_2 if self.version == 2 else self._header_3
            records.append(header(len(records) + 1, time_ns, count, body))
            done += count
        return records

    def text(self, words):
        log = replace(self, channel=self.channel[:-3] + "LOG", encoding=0, rate=0)
        header = log._header_2 if self.version == 2 else log._header_3
        return header(1, START_NS, len(words), words)

    @property
    def _data_offset(self):
        return 128 if self.measured_rate else 64

    def _body(self, samples, previous, random):
        room = self.size - self._data_offset
        order = self.order if self.version == 2 else "<>"[self.encoding >= STEIM1]
        if self.encoding >= STEIM1:
            return self._steim(samples, previous, room // 4, order, random)
        width = WIDTHS[self.encoding]
        samples = samples[: room // width]
        if self.encoding in (FLOAT32, FLOAT64):
            return samples.astype(f"{order}f{width}").tobytes(), len(samples)
        name = "big" if order == ">" else "little"
        return b"".join(v.to_bytes(width, name, signed=True) for v in samples.tolist()), len(
            samples
        )

    def _steim(self, samples, previous, room, order, random):
        steps = np.diff(samples.astype(np.int64), prepend=previous).astype(np.int32)
        if random and random.random() < 0.5:
            steps[0] = random.integers(2)
        sizes, steps = np.where(steps < 0, ~steps, steps).tolist(), steps.tolist()
        words, done = [0, int(samples[0]) % 2**32, 0], 0
        while done < len(steps) and len(words) < room:
            if len(words) % 16 == 0 or (random and random.random() < 0.02):
                words.append(0)
                continue
            for count, (bits, code, top) in PACKINGS[self.encoding].items():  # noqa: B007
                is_usual = done + count <= len(steps)
                is_wanted = random.random() < 0.8 if random and count > 1 else is_usual
                if is_wanted and max(sizes[done : done + count]) < 1 << bits - 1:
                    break
            own = [*steps[done : done + count], *[5] * 7][:count]
            word = top << 30
            for place, step in enumerate(own if order == "<" and bits % 8 == 0 else own[::-1]):
                word |= step % (1 << bits) << place * bits
            words[len(words) // 16 * 16] |= code << 30 - 2 * (len(words) % 16)
            words.append(word)
            done = min(done + count, len(steps))
        words[2] = int(samples[done - 1]) % 2**32
        words += [0xDEADBEEF if random else 0] * (-len(words) % 16)
        return struct.pack(f"{order}{len(words)}I", *words), done

    def _header_2(self, number, time_ns, count, body):
        time_ns -= self.correction_ticks * 100_000
        ticks, rest_ns = divmod(time_ns + 50_000, 100_000)
        rate, order = Fraction(self.rate), self.order
        factors = (rate.numerator, -rate.denominator) if rate < 32768 else (int(rate) // 10, 10)
        network, station, location, channel = self.channel.split(".")
        blockettes = [(1000, bytes([self.encoding, order == ">", self.size.bit_length() - 1, 0]))]
        if self.microseconds:
            blockettes.append((1001, struct.pack("BbBB", 100, rest_ns // 1000 - 50, 0, 0)))
        if self.measured_rate:
            blockettes.append((100, struct.pack(f"{order}f4x", self.measured_rate)))
        head = f"{number % 10**6:06}D {station:5}{location:2}{channel:3}{network:2}".encode()
        head += struct.pack(f"{order}HHBBBxH", *_clock(ticks // 10_000), ticks % 10_000)
        head += struct.pack(f"{order}Hhh3xB", count, *factors, len(blockettes))
        head += struct.pack(f"{order}iHH", self.correction_ticks, self._data_offset, 48)
        for place, (kind, fields) in enumerate(blockettes, 1):
            following = len(head) + 4 + len(fields) if place < len(blockettes) else 0
            head += struct.pack(f"{order}HH", kind, following) + fields
        return (head.ljust(self._data_offset, b"\0") + body).ljust(self.size, b"\0")

    def _header_3(self, number, time_ns, count, body):
        *codes, channel = self.channel.split(".")
        name = ("FDSN:" + "_".join([*codes, *channel])).encode()
        rate = float(-1 / Fraction(self.rate) if 0 < self.rate < 1 else self.rate)
        head = b"MS\x03\0" + struct.pack("<IHHBBB", time_ns % 10**9, *_clock(time_ns // 10**9))
        head += struct.pack("<BdI", self.encoding, rate, count)
        rest = struct.pack("<BBHI", 1, len(name), len(self.extra), len(body)) + name + self.extra
        return head + struct.pack("<I", crc32c(head + bytes(4) + rest + body)) + rest + body


def _clock(seconds):
    moment = datetime.fromtimestamp(seconds, UTC).timetuple()
    return moment.tm_year, moment.tm_yday, moment.tm_hour, moment.tm_min, moment.tm_sec


def interleaved(*channels):
    """The records of several channels, taking turns."""
    longest = max(map(len, channels))
    return b"".join(own[place] for place in range(longest) for own in channels if place < len(own))
