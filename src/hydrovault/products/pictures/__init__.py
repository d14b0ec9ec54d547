"""Pictures of a time range. However long the range is, a bounded part of it is decoded."""

from functools import partial

from hydrovault.products.pictures.columns import Columns
from hydrovault.products.pictures.echogram import plot_echogram
from hydrovault.products.pictures.options import EchogramOptions, SpectrogramOptions
from hydrovault.products.pictures.png import draw_png
from hydrovault.products.pictures.spectrogram import Spectrogram
from hydrovault.query.etags import etag_of, span_sources
from hydrovault.query.export.download import Chunks, Download
from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Query


def draw(ranges: Ranges, query: Query) -> RangeResponse:
    """A query's picture. Nothing is decoded until its first chunk is asked for."""
    timeline, wanted = ranges.timelines.timeline(query.stream), query.wanted
    is_audio = query.route == "spectrogram.png"
    look = (SpectrogramOptions if is_audio else EchogramOptions).parse(query.picture)
    title, gauge, drawn_from = timeline.id, None, None
    if isinstance(look, SpectrogramOptions):
        title += f", channel {look.channel}"
        spectrogram = Spectrogram(timeline, wanted, look)
        plot, lossy, sources = spectrogram.plot, spectrogram.lossy, spectrogram.sources()
        gauge, drawn_from = spectrogram.gauge, spectrogram.drawn_from
    else:
        columns = Columns.of(timeline, wanted, look.size.plot.width, "sonar")
        lossy = next((span.lossy for span in columns.spans if span.lossy), None)
        refuse = look.refuse if query.is_strict else lambda *_: None
        plot, sources = partial(plot_echogram, columns, look, refuse), span_sources(columns.spans)

    def chunks() -> Chunks:
        yield draw_png(plot(ranges.open_archive), look.size, title, lossy, look.inks)

    question = title, wanted, look, timeline.info.channels, timeline.info.settings.clock.rate
    etag = etag_of(question, sources)
    download = Download("image/png", ".png", None, chunks())
    warnings, unit = (gauge.warnings, gauge.unit) if gauge else ((), None)
    return RangeResponse(
        download,
        lossy,
        etag,
        warnings,
        plot_area=str(look.size.plot),
        unit=unit,
        drawn_from=drawn_from,
    )
