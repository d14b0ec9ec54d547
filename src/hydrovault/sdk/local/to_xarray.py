"""Lazy samples as an xarray object, whose time coordinate is computed, not stored."""

from bisect import bisect_left
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NoReturn, Self

import dask.array
import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import nanoseconds
from hydrovault.sdk.local.clock import Clock
from hydrovault.sdk.local.to_dask import LazySamples
from hydrovault.times import format_time

_DIMENSIONS = ("time", "channel")
_METHODS = (None, "nearest", "pad", "ffill", "backfill", "bfill")


def to_xarray(
    samples: dask.array.Array | xarray.Variable,
    clock: Clock,
    channels: Sequence[int],
    name: str,
    attributes: Mapping[str, Any],
) -> xarray.DataArray:
    index = TimeIndex(_Times(clock, range(samples.shape[0]), "time", "time"))
    coordinates = xarray.Coordinates.from_xindex(index).assign(channel=list(channels))
    return xarray.DataArray(samples, coordinates, _DIMENSIONS, name, attributes)


def indexed_lazily(samples: LazySamples, chunk_bytes: int) -> xarray.Variable:
    """Wraps samples so that xarray reads only those which are selected."""
    rows = max(1, chunk_bytes // (samples.shape[1] * samples.dtype.itemsize))
    encoding = {"preferred_chunks": {"time": rows, "channel": samples.shape[1]}}
    data = indexing.LazilyIndexedArray(_Selectable(samples, rows))
    return xarray.Variable(_DIMENSIONS, data, encoding=encoding)


class _Selectable(BackendArray):
    """Reads scattered rows a chunk at a time, so that memory follows the result, not its span."""

    def __init__(self, samples: LazySamples, chunk_rows: int) -> None:
        self.shape, self.dtype = samples.shape, samples.dtype
        self._samples = samples
        self._chunk_rows = chunk_rows

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, Any]) -> NDArray[Any]:
        rows, columns = key
        if isinstance(rows, slice) and rows.step in (None, 1):
            return self._samples[rows, :][:, columns]
        wanted = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        flat = np.ravel(wanted)  # xarray has sorted them.
        edges = np.flatnonzero(np.diff(flat // self._chunk_rows)) + 1
        pieces = [
            self._samples[own[0] : own[-1] + 1, :][own - own[0]]
            if len(own)
            else self._samples[:0, :]
            for own in np.split(flat, edges)
        ]
        return np.concatenate(pieces).reshape(*np.shape(wanted), self.shape[1])[..., columns]


class _Times(xarray.indexes.CoordinateTransform):
    """The times of evenly chosen rows."""

    def __init__(self, clock: Clock, rows: range, name: Hashable, dim: str) -> None:
        super().__init__([name], {dim: len(rows)}, np.dtype("datetime64[ns]"))
        self.clock = clock
        self.rows = rows

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        positions = np.asarray(dim_positions[self.dims[0]], np.int64)
        positions = np.where(positions < 0, positions + len(self.rows), positions)
        times_ns = self.clock.times_ns(self.rows.start + positions * self.rows.step)
        return {self.coord_names[0]: times_ns.view(self.dtype)}

    def equals(self, other: xarray.indexes.CoordinateTransform, **_: Any) -> bool:
        return (
            isinstance(other, _Times) and self.rows == other.rows and self.clock.equals(other.clock)
        )

    def time_ns(self, position: int) -> int:
        return int(self.clock.times_ns(self.rows[position]))

    def count_before(self, time_ns: int) -> int:
        return bisect_left(range(len(self.rows)), time_ns, key=self.time_ns)


class TimeIndex(xarray.indexes.CoordinateTransformIndex):
    """Selects by time. A slice holds `start <= t < end`, as every range in Hydrovault does."""

    transform: _Times

    def create_variables(self, variables: Mapping[Any, xarray.Variable] | None = None) -> Any:
        """xarray makes the times anew with each copy, and would forget how to chunk them."""
        made = super().create_variables(variables)
        for name, variable in (variables or {}).items():
            if name in made:
                made[name].encoding = dict(variable.encoding)
        return made

    def isel(self, indexers: Mapping[Any, Any]) -> Self | None:
        times = self.transform
        chosen = indexers[dim := times.dims[0]]
        if not isinstance(chosen, slice):
            return None
        return type(self)(_Times(times.clock, times.rows[chosen], times.coord_names[0], dim))

    def sel(
        self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None
    ) -> xarray.IndexSelResult:
        times = self.transform
        label = labels[times.coord_names[0]]
        if times.rows.step < 0:
            raise InvalidRequestError("time runs backwards here; select before reversing it")
        if method not in _METHODS or tolerance is not None:
            raise InvalidRequestError("time takes the methods nearest, pad and backfill only")
        chosen = self._slice(label) if isinstance(label, slice) else self._points(label, method)
        return xarray.IndexSelResult({times.dims[0]: chosen})

    def join(self, other: Self, how: str = "inner") -> NoReturn:
        raise InvalidRequestError("the arrays have different times; select the same range of each")

    @classmethod
    def concat(cls, *_: Any, **__: Any) -> NoReturn:
        raise InvalidRequestError(
            "computed times cannot be joined; store them first, with "
            ".drop_indexes('time').set_xindex('time') on each array"
        )

    def to_pandas_index(self) -> Any:
        times = self.transform
        values = times.generate_coords()[name := times.coord_names[0]]
        return xarray.IndexVariable(name, values).to_index()

    def _slice(self, label: slice) -> slice:
        start, stop = (
            None if edge is None else self.transform.count_before(_label_ns(edge))
            for edge in (label.start, label.stop)
        )
        return slice(start, stop, label.step)

    def _points(self, label: Any, method: str | None) -> Any:
        moments = np.asarray(label)
        found = [self._position(_label_ns(moment), method) for moment in moments.flat]
        if not moments.ndim:
            return found[0]
        positions = np.array(found, np.int64).reshape(moments.shape)
        is_labelled = isinstance(label, xarray.DataArray | xarray.Variable)
        return xarray.Variable(label.dims, positions) if is_labelled else positions

    def _position(self, time_ns: int, method: str | None) -> int:
        times = self.transform
        after = times.count_before(time_ns)
        near = {
            position: times.time_ns(position) - time_ns
            for position in (after, after - 1)
            if 0 <= position < len(times.rows)
        }
        earlier = method in ("nearest", "pad", "ffill")
        later = method in ("nearest", "backfill", "bfill")
        allowed = [at for at, off in near.items() if not off or (later if off > 0 else earlier)]
        if not allowed:
            raise KeyError(
                f"no sample lies at {format_time(time_ns)}; "
                "select a slice, or pass method='nearest'"
            )
        return min(allowed, key=lambda position: abs(near[position]))


def _label_ns(label: Any) -> int:
    if isinstance(label, xarray.DataArray):
        label = label.values[()]
    return nanoseconds(label, "time")
