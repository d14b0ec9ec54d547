"""Small datagrams of every format, for files whose settings and sensors a test lays out itself.

Times are seconds after `NOON_NS`. The ship's position and roll are known functions of them.
"""

import struct

from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.simulate.cruise import simrad
from hydrovault.simulate.cruise.hac import hac_tuple
from hydrovault.simulate.cruise.kmall import datagram as kmall_datagram
from hydrovault.simulate.cruise.kongsberg_all import Writer
from tests.formats.sonar.archiving import LINE

NOON_NS = LINE.start_ns
ECHO_S = 6


def ns(seconds):
    return NOON_NS + round(seconds * 1000) * 1_000_000


def latitude_deg(seconds):
    return -30 + seconds / 1000


def roll_deg(seconds):
    return seconds / 10


def split(archived, data):
    framing = archived.format.framing
    return list(map(bytes, Scanner(framing, archived.track.big_endian).split(data)))


class All:
    suffix, row = "all", "swath"

    def __init__(self, serial=117):
        self.writer = Writer(serial)

    def datagram(self, kind, seconds, body):
        return self.writer.datagram(kind, ns(seconds), round(seconds), body)

    def opening(self, seconds, second_head=0):
        return [self.datagram("I", seconds, struct.pack("<H", second_head) + b"WLZ=0.00,")]

    def setting(self, seconds, which, value):
        return Writer(117 + which).datagram("R", ns(seconds), round(seconds), bytes([value]) * 32)

    def ping(self, seconds):
        head = struct.pack("<HHfHHf4x", 9000, 15000, 5, 2, 2, 1000)
        return [self.datagram("X", seconds, head + struct.pack("<f16x", 750 * ECHO_S) * 2)]

    def position(self, seconds, available=True, system=0x81, north_deg=0):
        latitude = round((latitude_deg(seconds) + north_deg) * 2e7)
        place = (latitude, 1_500_000_000) if available else (2**31 - 1,) * 2
        return self.datagram("P", seconds, struct.pack("<ii8xBB", *place, system, 0))

    def attitude(self, seconds):
        rolls = (round(100 * roll_deg(seconds + n / 10)) for n in range(10))
        rows = (struct.pack("<H2xh6x", 100 * n, roll) for n, roll in enumerate(rolls))
        return self.datagram("A", seconds, b"\x0a\0" + b"".join(rows) + b"\1")

    def other(self, seconds):
        return self.datagram("G", seconds, struct.pack("<3H", 1, 0, 15000))


class Kmall:
    suffix, row = "kmwcd", "fan"

    def __init__(self, serial=1001):
        self.serial = serial

    def opening(self, seconds):
        return [kmall_datagram("#IIP", ns(seconds), bytes(6) + b"PU_0,SN=%d,\0" % self.serial)]

    def setting(self, seconds, which, value):
        datagram = kmall_datagram("#IOP", ns(seconds), bytes(6) + b"Mode: %d\0" % value)
        return datagram[:9] + bytes([40 + which]) + datagram[10:]

    def _ping(self, kind, seconds, body):
        common = struct.pack("<4H8B", 1, 1, 12, round(seconds), 1, 0, 1, 0, 0, 0, 1, 0)
        return kmall_datagram(kind, ns(seconds), common + body)

    def ping(self, seconds):
        blocks = struct.pack("<3H6x4xf8x", 12, 1, 16, 3e4)
        blocks += struct.pack("<HHB3x2f", 16, 1, 12, 10, 1500)
        beam = struct.pack("<10xH", 10 * ECHO_S) + bytes(10 * ECHO_S)
        return [self._ping("#MWC", seconds, blocks + beam)]

    def swath(self, seconds, latitude=60.0, longitude=5.0):
        block = struct.pack("<H122xdd12x", 152, latitude, longitude)
        return self._ping(
            "#MRZ", seconds, block + struct.pack("<4H24x", 32, 1, 1, 120) + bytes(120)
        )

    def position(self, seconds, available=True):
        place = (latitude_deg(seconds), 150) if available else (200, 200)
        return kmall_datagram("#SPO", ns(seconds), struct.pack("<4H12xdd12x", 8, 0, 1, 0, *place))

    def attitude(self, seconds):
        body = struct.pack("<HBB4H", 12, 0, 1, 1, 10, 132, 0)
        for at in (seconds + n / 10 for n in range(10)):
            body += struct.pack("<8x2I24xf88x", *divmod(ns(at), 10**9), roll_deg(at))
        return kmall_datagram("#SKM", ns(seconds), body)

    def other(self, seconds):
        return kmall_datagram("#SVT", ns(seconds), bytes(20))


class Ek80:
    suffix, row = "raw", "echo"
    CHANNELS = ("WBT 1-1 ES38", "WBT 2-1 ES120")

    def xml(self, seconds, text):
        body = b'<?xml version="1.0" encoding="utf-8"?>\n' + text.encode()
        return simrad.datagram("XML0", ns(seconds), body + bytes(-len(body) % 4))

    def opening(self, seconds, depth=5.8, antenna=0, version="1.12", address="10.0.0.1"):
        channels = "".join(f'<Channel ChannelID="{name}"/>' for name in self.CHANNELS)
        configuration = (
            f'<Configuration><Header Version="{version}"/><Transceivers>'
            f'<Transceiver IPAddress="{address}">{channels}</Transceiver></Transceivers>'
            f'<Transducers><Transducer TransducerOffsetZ="{depth}"/></Transducers>'
            f'<ConfiguredSensors><Sensor X="{antenna}"/></ConfiguredSensors></Configuration>'
        )
        return [self.xml(seconds, configuration)]

    def setting(self, seconds, which, value):
        body = struct.pack("<h2x128shhff", 1, self.CHANNELS[which].encode(), 1, value, 1, 0)
        return simrad.datagram("FIL1", ns(seconds), body)

    def ping(self, seconds, pulse='Frequency="38000"', content=1):
        name = self.CHANNELS[0]
        text = f'<Parameter><Channel ChannelID="{name}" {pulse} SampleInterval="0.1"/></Parameter>'
        body = struct.pack("<128sH2xii", name.encode(), content, 0, 10 * ECHO_S)
        samples = simrad.datagram("RAW3", ns(seconds), body + bytes(20 * ECHO_S))
        return [self.xml(seconds, text), samples]

    def sentence(self, seconds, text):
        return simrad.datagram("NME0", ns(seconds), text.encode() + b"\0")

    def position(self, seconds, available=True):
        degrees, minutes = divmod(-60 * latitude_deg(seconds), 60)
        place = f"{degrees:02.0f}{minutes:08.5f},S,15000.0,E"
        return self.sentence(seconds, f"$GPGGA,120000,{place},{available:d},09,1.0,2,M,,M,,")

    def attitude(self, seconds):
        return simrad.datagram("MRU0", ns(seconds), struct.pack("<4f", 0, roll_deg(seconds), 0, 0))

    def other(self, seconds):
        return self.sentence(seconds, "$SDVLW,1.0,N,1.0,N")


class Ek60(Ek80):
    def opening(self, seconds):
        header = struct.pack("<256x128s128xi128sif184x", b"ER60", 1, b"GPT 38 kHz 1", 1, 38e3)
        return [simrad.datagram("CON0", ns(seconds), header)]

    def ping(self, seconds, mode=1):
        settings = (5, 38e3, 2e3, 1e-3, 2425, 0.1, 1490, 0.01, 0, roll_deg(seconds), 0, 10)
        head = struct.pack("<hh12f12xii", 1, mode, *settings, 0, 10 * ECHO_S)
        return [simrad.datagram("RAW0", ns(seconds), head + struct.pack("<h", -9000) * 10 * ECHO_S)]


class Hac:
    suffix, row = "hac", "echo"

    def timed(self, kind, seconds, body):
        whole, rest_ns = divmod(ns(seconds), 10**9)
        return hac_tuple(kind, struct.pack("<HI", rest_ns // 100_000, whole) + body)

    def signature(self, version=150):
        return [struct.pack("<I", 172), hac_tuple(65535, struct.pack("<3H4x", 0xACAC, version, 1))]

    def opening(self, seconds, version=150):
        channel = struct.pack("<HI48s60xI4xI128x", 1, 0, b"GPT 38 kHz 1", 100_000, 38_000)
        sounder = struct.pack("<HIH46x", 1, 0, 14_900)
        return [*self.signature(version), hac_tuple(210, sounder), hac_tuple(2100, channel)]

    def setting(self, seconds, which, value):
        return self.timed(10100, seconds, struct.pack("<HH20x", 1 + which, value))

    def ping(self, seconds):
        samples = struct.pack("<4h", 0, -7000, 10 * ECHO_S, -7000)
        return [self.timed(10030, seconds, struct.pack("<HHI4x", 1, 0, round(seconds)) + samples)]

    def position(self, seconds, available=True):
        place = (round(1e6 * latitude_deg(seconds)), 150_000_000) if available else (2**31 - 1,) * 2
        return self.timed(20, seconds, struct.pack("<8xii", *place))

    def attitude(self, seconds):
        return self.timed(10140, seconds, bytes(12))

    def other(self, seconds):
        return self.timed(10, seconds, bytes(12))


SHIPS = {"all": All(), "kmall": Kmall(), "ek80": Ek80(), "hac": Hac()}


def pings(ship, times):
    return [datagram for seconds in times for datagram in ship.ping(seconds)]


def deep_line(ship, start, stop):
    """A ping every 8 s, logged after its echo, and a position and an attitude each second."""
    events = [(at + 0.5, [ship.position(at + 0.5)]) for at in range(start, stop)]
    events += [(at + 1, [ship.attitude(at)]) for at in range(start, stop)]
    events += [(at + 7.9, ship.ping(at + 0.3)) for at in range(start, stop, 8)]
    return ship.opening(start) + [datagram for _, own in sorted(events) for datagram in own]
