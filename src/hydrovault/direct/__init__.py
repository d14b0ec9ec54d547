"""Archives read straight from their store, with no service and no catalog."""

from hydrovault.direct.archives import Archives, open

__all__ = ["Archives", "open"]
