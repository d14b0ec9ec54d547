"""The outside of KMALL datagrams."""

from collections.abc import Hashable

from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.formats.sonar.framing import Framing, marks_from, spelled, stamps_from, tag

SOUNDINGS, WATER_COLUMN, ATTITUDES, INSTALLATION = map(tag, ("#MRZ", "#MWC", "#SKM", "#IIP"))
_MARKS = {
    SOUNDINGS: framing.PING_MARK,
    WATER_COLUMN: framing.PING_MARK,
    INSTALLATION: framing.INSTALLATION_MARK,
    tag("#IOP"): framing.RUNTIME_MARK,
    tag("#SVP"): framing.ENVIRONMENT_MARK,
    tag("#FCF"): framing.OTHER_SETTINGS_MARK,
}

# Offsets in a datagram. Those from _PART on are in ping datagrams only.
_KIND, _SYSTEM_ID, _SECONDS, _NANOSECONDS, _BODY = 4, 9, 12, 16, 20
_PART, _COUNTER, _FAN, _RECEIVER = 22, 26, 29, 33
_FILE_NAME = slice(32, 96)


class KmallFraming(Framing):
    """The framing of KMALL datagrams, each of which begins and ends with its length."""

    length_excess = 0
    least_bytes = 24
    counts_pings = True

    def plausible(self, heads: Datagrams) -> Mask:
        return spelled(heads, _KIND, "##", "AZ", "0Z", "0Z")

    def kinds(self, datagrams: Datagrams) -> Ints:
        return datagrams.field(_KIND, "u4")

    def marks(self, datagrams: Datagrams) -> Ints:
        return marks_from(self.kinds(datagrams), _MARKS)

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        return stamps_from(datagrams.field(_SECONDS, "u4"), datagrams.field(_NANOSECONDS, "u4"))

    def ping_numbers(self, pings: Datagrams) -> tuple[Ints, Ints]:
        fan = pings.field(_FAN, "u1") << 8 | pings.field(_RECEIVER, "u1")
        slots = pings.field(_KIND + 2, "u1") << 32 | pings.field(_PART, "u2") << 16 | fan
        return pings.field(_COUNTER, "u2"), slots

    def sets(self, configuration: Buffer) -> set[Hashable]:
        kind = bytes(configuration[_KIND : _KIND + 4])
        if kind != b"#FCF":
            return {(kind, configuration[_SYSTEM_ID])}
        # There may be several calibration files, and each may come in parts.
        part, name = configuration[_PART : _PART + 2], bytes(configuration[_FILE_NAME])
        return {(kind, configuration[_SYSTEM_ID], bytes(part), name.partition(b"\0")[0])}

    def content(self, configuration: Buffer) -> bytes:
        return bytes(configuration[:_SECONDS]) + configuration[_BODY:]
