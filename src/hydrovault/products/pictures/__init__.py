"""Pictures of a time range. However long the range is, a bounded part of it is decoded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hydrovault.products.pictures.columns import Columns
from hydrovault.products.pictures.echogram import plot_echogram
from hydrovault.products.pictures.options import EchogramOptions, Look, SpectrogramOptions
from hydrovault.products.pictures.png import Area, Plot, draw_png
from hydrovault.products.pictures.spectrogram import Spectrogram
from hydrovault.query.etags import span_sources, version_of
from hydrovault.query.export.download import Chunks, Download
from hydrovault.query.ranges import Ranges, TimeRange


@dataclass(frozen=True)
class Picture:
    download: Download
    """Nothing is decoded until its first chunk is asked for."""
    plot_area: Area
    lossy: str | None
    version: str


def draw(
    ranges: Ranges, stream: str, wanted: TimeRange, kind: str, options: Mapping[str, object]
) -> Picture:
    """The picture that suits a kind of stream, from options that are yet to be checked."""
    if kind == "sonar":
        return draw_echogram(ranges, stream, wanted, EchogramOptions.parse(options))
    return draw_spectrogram(ranges, stream, wanted, SpectrogramOptions.parse(options))


def draw_spectrogram(
    ranges: Ranges, stream: str, wanted: TimeRange, options: SpectrogramOptions
) -> Picture:
    columns = _columns(ranges, stream, wanted, options, "audio")
    shape = ranges.timelines.shape(stream)
    planned = Spectrogram(columns, shape, options)
    title = f"{stream}, channel {options.channel}"
    return _picture(
        title,
        columns,
        options,
        (shape.channels, shape.settings.stretch),
        lambda: planned.plot(ranges.open_archive),
    )


def draw_echogram(
    ranges: Ranges, stream: str, wanted: TimeRange, options: EchogramOptions
) -> Picture:
    columns = _columns(ranges, stream, wanted, options, "sonar")
    return _picture(
        stream, columns, options, None, lambda: plot_echogram(columns, options, ranges.open_archive)
    )


def _columns(ranges: Ranges, stream: str, wanted: TimeRange, look: Look, kind: str) -> Columns:
    columns = Columns.of(ranges.timelines, stream, wanted, look.size.plot.width, kind)
    if not columns.spans:
        raise ranges.no_data(stream, wanted, kind)
    return columns


def _picture(
    title: str, columns: Columns, look: Look, setting: object, plot: Callable[[], Plot]
) -> Picture:
    lossy = next((span.lossy for span in columns.spans if span.lossy), None)

    def chunks() -> Chunks:
        yield draw_png(plot(), look.size, title, lossy)

    version = version_of((title, columns.wanted, look, setting), span_sources(columns.spans))
    return Picture(Download("image/png", ".png", None, chunks()), look.size.plot, lossy, version)
