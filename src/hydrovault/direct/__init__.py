"""Private, but for `hydrovault.open`: archives read straight from their store, with no service."""

from hydrovault.direct.archives import Archives, open

__all__ = ["Archives", "open"]
