"""Single frames of an echosounder's pings, with the settings that their arrays need."""

from functools import lru_cache

from hydrovault.formats.model import Extent
from hydrovault.formats.sonar.base import SonarFormat
from hydrovault.formats.sonar.datagrams import Arrays
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, ENVIRONMENT_MARK, PING_MARK
from hydrovault.formats.sonar.ping_arrays import ArrayBuilder
from hydrovault.formats.sonar.recording import Datagram, FrameReader, Recording
from hydrovault.formats.sonar.settings import at_first_ping, settings_of

_Stated = dict[tuple[str, str], float]


class EchoFrames:
    """Reads frames in any order, and at most a file's opening and one more frame for each."""

    def __init__(self, sonar: SonarFormat) -> None:
        self._sonar = sonar
        self._opening = lru_cache(self._read_opening)
        self._environment = lru_cache(self._read_environment)

    def arrays(self, recording: Recording, extent: Extent) -> Arrays:
        """The arrays that are not empty, each ping with its frequency, interval and sound speed."""
        reader, frames = FrameReader(self._sonar.framing), recording.frames
        (frame,) = reader.read(recording, [extent])
        earlier = frames[: frames.index(extent)]
        stated = dict(self._opening(recording)) if earlier else {}
        if changes := [each for each in earlier[1:] if each.marks & ENVIRONMENT_MARK]:
            stated |= self._environment(recording, changes[-1])
        # The first ping's own settings may end the frame before. Its channel's next stand in.
        if self._sonar.framing.restated_marks:
            stated |= self._stated(settings_of(frame, self._sonar.framing.restated_marks)[::-1])
        builder = ArrayBuilder(self._sonar, stated)
        for datagram in frame.each(frame.marks & (PING_MARK | CONFIGURATION_MARKS) != 0):
            builder.add(datagram, recording.track.big_endian)
        return builder.finish()

    def _read_opening(self, recording: Recording) -> _Stated:
        reader = FrameReader(self._sonar.framing)
        return self._stated(at_first_ping(reader, recording, CONFIGURATION_MARKS))

    def _read_environment(self, recording: Recording, extent: Extent) -> _Stated:
        (frame,) = FrameReader(self._sonar.framing).read(recording, [extent])
        return self._stated(settings_of(frame, ENVIRONMENT_MARK))

    def _stated(self, settings: list[Datagram]) -> _Stated:
        stated = (self._sonar.channel_settings(datagram.data) for datagram in settings)
        return {key: value for each in stated for key, value in each.items()}
