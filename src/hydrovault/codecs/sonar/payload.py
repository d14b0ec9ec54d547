"""The fields that payloads are made of: numbers and blobs."""

from collections.abc import Iterable

from hydrovault.errors import DamagedDataError


def require(condition: object, what: str) -> None:
    if not condition:
        raise DamagedDataError(f"a sonar payload does not decode: {what}")


class Writer:
    """Builds a sonar payload from numbers and runs of bytes."""

    def __init__(self) -> None:
        self._done: list[bytes | bytearray] = []
        self._numbers = bytearray()

    def number(self, value: int) -> None:
        """Seven bits a byte, lowest first (LEB128)."""
        while value >= 0x80:
            self._numbers.append(value & 0x7F | 0x80)
            value >>= 7
        self._numbers.append(value)

    def signed(self, values: Iterable[int]) -> None:
        for value in values:
            self.number(2 * value if value >= 0 else -2 * value - 1)

    def blob(self, data: bytes) -> None:
        self.number(len(data))
        self._done += self._numbers, data
        self._numbers = bytearray()

    def append(self, fields: bytes) -> None:
        """Adds what another writer has finished."""
        self._done += self._numbers, fields
        self._numbers = bytearray()

    def finish(self) -> bytes:
        return b"".join([*self._done, self._numbers])


class Reader:
    """Takes a sonar payload apart. Every read states its limit, so no number goes unchecked."""

    def __init__(self, payload: bytes | memoryview) -> None:
        self._payload = memoryview(payload)
        self._position = 0

    def number(self, most: int) -> int:
        value = 0
        for count, byte in enumerate(self._payload[self._position : self._position + 5]):
            value |= (byte & 0x7F) << 7 * count
            if byte < 0x80:
                self._position += count + 1
                require(value <= most, "a number is out of range")
                return value
        raise DamagedDataError("a sonar payload does not decode: a number has no end")

    def signed(self, count: int, bits: int) -> list[int]:
        folded = (self.number(2**bits - 1) for _ in range(count))
        return [value >> 1 ^ -(value & 1) for value in folded]

    def blob(self) -> memoryview:
        size = self.number(len(self._payload))
        self._position += size
        require(self._position <= len(self._payload), "it is cut off")
        return self._payload[self._position - size : self._position]

    def finish(self) -> None:
        require(self._position == len(self._payload), "bytes are left over")
