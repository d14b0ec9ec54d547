"""Private, but for `hydrovault.Client`: the REST API from Python. It speaks only HTTP."""

from hydrovault.sdk.remote.client import Client

__all__ = ["Client"]
