"""What the XML datagrams of an EK80 set. They are searched, so a cut or odd one still counts."""

import re
from collections.abc import Hashable
from math import nan

from hydrovault.formats.sonar.datagrams import Buffer

_BODY = 16
_ROOT = re.compile(rb"<(\w+)")
_ELEMENT = re.compile(rb"<(\w+)([^<>]*)")
_ATTRIBUTE = re.compile(rb'\b(\w{1,64})\s{0,8}=\s{0,8}"([^"]*)"')
_CHANNEL_ID = re.compile(rb'\bChannelID="([^"]{0,128})"')
# What says nothing about the samples, and may differ after each start of the software.
_INCIDENTAL_ELEMENTS = (b"Header", b"ActivePingMode")
_INCIDENTAL_ATTRIBUTES = (b"Version", b"IPAddress")


def root_of(xml: Buffer) -> bytes:
    root = _ROOT.search(xml, _BODY, _BODY + 256)
    return root[1] if root else b""


def channel_ids(xml: Buffer) -> set[bytes]:
    return set(_CHANNEL_ID.findall(xml))


def sets(xml: Buffer) -> set[Hashable]:
    """What a datagram sets. A later Environment may renew only a few of its attributes."""
    root, names = root_of(xml), set[Hashable]()
    if root == b"Environment":
        names = {(element, name) for element, values in _elements(xml) for name in values}
    elif root == b"Sensor":
        names = {values.get(b"Type") for _, values in _elements(xml)}
    elif root not in (b"Configuration", b"PingSequence"):
        names = {*channel_ids(xml)}
    return {(root, name) for name in names or [None]}


def fixed_part(configuration: Buffer) -> bytes:
    """All in a Configuration that bears on the pings: transceivers, transducers and sensors."""
    kept = [
        (element, sorted(each for each in values.items() if each[0] not in _INCIDENTAL_ATTRIBUTES))
        for element, values in _elements(configuration)
        if element not in _INCIDENTAL_ELEMENTS
    ]
    return repr(kept).encode()


def frequencies_hz(configuration: Buffer) -> dict[str, float]:
    """The nominal frequency of each channel's transducer."""
    found, channel = {}, ""
    for element, values in _elements(configuration):
        if element == b"Channel":
            channel = values.get(b"ChannelID", b"").decode("latin-1")
        elif element == b"Transducer" and channel:
            found[channel], channel = _positive(values.get(b"Frequency", b"")), ""
    return found


def channel_settings(xml: Buffer) -> dict[tuple[str, str], float]:
    root, stated = root_of(xml), {}
    if root not in (b"Environment", b"Parameter", b"InitialParameter"):
        return {}
    for element, values in _elements(xml):
        if element == b"Environment" and b"SoundSpeed" in values:
            stated["sound_speed_m_s", ""] = _positive(values[b"SoundSpeed"])
        if element == b"Channel" and (channel := values.get(b"ChannelID", b"").decode("latin-1")):
            if b"FrequencyStart" in values:
                ends = values[b"FrequencyStart"], values.get(b"FrequencyEnd", b"")
                stated["frequency_hz", channel] = sum(map(_positive, ends)) / 2
            elif b"Frequency" in values:
                stated["frequency_hz", channel] = _positive(values[b"Frequency"])
            if b"SampleInterval" in values:
                stated["sample_interval_s", channel] = _positive(values[b"SampleInterval"])
    return stated


def _elements(xml: Buffer) -> list[tuple[bytes, dict[bytes, bytes]]]:
    found = _ELEMENT.findall(xml[_BODY:-4])
    return [(element, dict(_ATTRIBUTE.findall(rest))) for element, rest in found]


def _positive(text: bytes) -> float:
    try:
        value = float(text.replace(b",", b"."))
    except ValueError:
        return nan
    return value if 0 < value < 1e9 else nan
