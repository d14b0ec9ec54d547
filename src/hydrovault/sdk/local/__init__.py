"""Private, but for `hydrovault.open`: archives read straight from their store, with no service."""

from hydrovault.sdk.local.archives import Archives, open

__all__ = ["Archives", "open"]
