"""The engine behind `xarray.open_dataset(..., engine="hydrovault")`.

xarray loads every installed engine whatever it opens, so this imports the rest only when used.
"""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import xarray
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from hydrovault.moments import Moment
    from hydrovault.sdk.queries import Channels


class HydrovaultEngine(BackendEntrypoint):
    """Opens an audio stream of a tree of archives, lazily, as the variable `audio`."""

    description = "Open a stream of underwater sound in Hydrovault's archives (.hva)"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        return is_path and str(filename_or_obj).endswith(".hva")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        stream: str | None = None,
        start: "Moment | None" = None,
        end: "Moment | None" = None,
        channels: "Channels | None" = None,
        channel: "Channels | None" = None,
        gaps: Literal["zero", "nan", "error"] = "zero",
        anonymous: bool = False,
        skip_unreadable: bool = False,
        age_key: str | os.PathLike[str] | None = None,
    ) -> xarray.Dataset:
        """Takes the arguments of `hydrovault.open` and of `to_xarray`."""
        from hydrovault.sdk import local, queries

        archives = local.open(
            filename_or_obj, anonymous=anonymous, skip_unreadable=skip_unreadable, age_key=age_key
        )
        numbers = queries.channel_numbers(channels, channel)
        dataset = archives._to_dataset(stream, start, end, numbers, gaps)
        return dataset.drop_vars(drop_variables or (), errors="ignore")
