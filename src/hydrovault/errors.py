"""Every way in which Hydrovault refuses. A message gives the cause and the remedy."""


class HydrovaultError(Exception):
    """The base of all errors that Hydrovault raises on purpose."""


class InvalidRequestError(HydrovaultError, ValueError):
    """The call is wrong: an unknown name, a malformed value, or a size past a limit."""


class NotFoundError(HydrovaultError):
    """The object, job, stream or time range does not exist."""


class ConflictError(HydrovaultError):
    """The call is well formed, but what is stored stands in its way."""


class StoreError(HydrovaultError):
    """A store could not be read or written."""


class DamagedDataError(HydrovaultError, ValueError):
    """Stored bytes fail their checksum or do not decode."""


class NewerVersionError(HydrovaultError):
    """The data uses a format version, codec or file format that this release does not know."""

    def __init__(self, unknown: str) -> None:
        super().__init__(unknown)

    def __str__(self) -> str:
        return f"written by a newer Hydrovault ({self.args[0]}); upgrade to read it"
