"""Every way in which Hydrovault refuses. A message gives the cause and the remedy.

The classes and their bases are public. Their arguments and the wording of messages are not.
"""

__all__ = [
    "AccessDeniedError", "BusyError", "ConflictError", "CutOffError", "DamagedDataError",
    "HydrovaultError", "InvalidRequestError", "NewerVersionError", "NotFoundError", "StoreError",
    "UnavailableError", "UnsuitableCodecError", "WaitTimeoutError",
]  # fmt: skip


class HydrovaultError(Exception):
    """The base of all errors that Hydrovault raises on purpose."""


class InvalidRequestError(HydrovaultError, ValueError):
    """The call is wrong: an unknown name, a malformed value, or a size past a limit."""


class UnsuitableCodecError(InvalidRequestError):
    """The codec is not one for such data. A job uses `auto` in its place, with a warning."""


class NotFoundError(HydrovaultError):
    """The object, job, stream or time range does not exist."""


class ConflictError(HydrovaultError):
    """The call is well formed, but what is stored stands in its way."""


class BrokenLinkError(ConflictError):
    """Private. The source of a link has changed or gone."""


class BusyError(HydrovaultError):
    """The service has as much work as it is set to take. The same call may succeed later."""


class AccessDeniedError(HydrovaultError):
    """The service wants a token, or one that may do more."""


class UnavailableError(HydrovaultError):
    """The service cannot be reached, or cannot work just now. The same call may succeed later."""


class CutOffError(HydrovaultError):
    """A response ended early: the connection broke, or the service met damage while sending."""


class WaitTimeoutError(HydrovaultError, TimeoutError):
    """A job did not end in the time given. It goes on running."""


class StoreError(HydrovaultError):
    """A store could not be read or written."""


class DamagedDataError(HydrovaultError, ValueError):
    """Stored bytes fail their checksum or do not decode."""


class NewerVersionError(HydrovaultError):
    """The data uses a format version, codec or file format that this release does not know."""

    def __init__(self, unknown: str, name: str = "the data") -> None:
        super().__init__(unknown, name)
        self.unknown = unknown
        self.name = name

    def __str__(self) -> str:
        return f"{self.name} was written by a newer Hydrovault ({self.unknown}); upgrade to read it"
