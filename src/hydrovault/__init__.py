"""A lossless, time-indexed archive service for underwater acoustics.

    hydrovault.open(path_or_url)    archives, read with no service
    hydrovault.Client(url, token)   a service

Those, the `Archives` that `open` gives, and the modules `results`, `errors` and `codecs` are the
public Python interface. Every other module is private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "1.1.0"
# Without `open`, so that `from hydrovault import *` leaves Python's own alone.
__all__ = ["Archives", "Client", "__version__", "codecs", "errors", "results"]

# Each name is loaded when it is first used, so that the command line and workers start at once.
_HOMES = {"Archives": "sdk.local", "Client": "sdk.remote", "open": "sdk.local"}
_MODULES = ("codecs", "errors", "results")

if TYPE_CHECKING:
    from hydrovault import codecs, errors, results
    from hydrovault.sdk.local import Archives
    from hydrovault.sdk.local import open as open
    from hydrovault.sdk.remote import Client
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(f"{__name__}.{name}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__all__, "open"])
