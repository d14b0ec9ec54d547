"""Every codec that suits a file, measured on it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from math import hypot

import numpy as np

from hydrovault.codecs import floats
from hydrovault.codecs.choice import CodecChoice
from hydrovault.codecs.papers import frames as papers
from hydrovault.codecs.samples import encode_frame
from hydrovault.errors import InvalidRequestError, UnsuitableCodecError
from hydrovault.formats.base import KeptWholeError, Source, Warn
from hydrovault.formats.gzip import look_inside
from hydrovault.formats.model import FormatId
from hydrovault.formats.pcm import PcmFormat
from hydrovault.formats.sonar import SonarFormat
from hydrovault.products.analysis.excerpt import Excerpt
from hydrovault.products.analysis.statistics import Distribution, Prediction
from hydrovault.products.analysis.trials import FLAC, Trial, try_codec, try_flac, try_gzip
from hydrovault.stores import Location, open_store
from hydrovault.stores.source import StoredSource


@dataclass(frozen=True)
class Result:
    """How one codec did on a file."""

    trial: Trial
    share: float
    """Its size as a share of the original."""
    time: float
    """Its encoding time as a multiple of gzip's."""
    prediction: Prediction | None
    """None where a compressor does not show its residuals."""

    @property
    def distance(self) -> float:
        """From the origin of the time-size plot: the root of Martí's equation 4.4."""
        return hypot(self.time, self.share)


@dataclass(frozen=True)
class Report:
    """How each codec that was tried did on one file."""

    name: str
    format: FormatId
    size: int
    measured_bytes: int
    results: list[Result]
    """Smallest first."""
    unsuitable: dict[str, str]
    """The cause, for each compressor that is left out."""


def analyze(
    location: Location, codecs: Sequence[CodecChoice], most_bytes: int, warn: Warn
) -> Report:
    if not location.prefix:
        raise InvalidRequestError(f"{location} is a folder; name one file")
    store = open_store(location.store)
    if (entry := store.find(location.prefix)) is None:
        raise InvalidRequestError(f"{location} matches no file; check the path")
    source: Source = StoredSource(store, entry)
    if not source.size:
        raise InvalidRequestError(f"{location} is empty; name a file with something in it")
    with suppress(KeptWholeError):
        if content := look_inside(source, warn):
            warn("this is a gzip file; the figures are those of what it unpacks to")
            source = content
    bench = _Bench(Excerpt.of(source, most_bytes, warn))
    bench.run(codecs)
    results = sorted(bench.results, key=lambda result: result.share)
    excerpt = bench.excerpt
    return Report(
        str(location), excerpt.coder.format, source.size, excerpt.size, results, bench.unsuitable
    )


@dataclass
class _Bench:
    excerpt: Excerpt
    results: list[Result] = field(default_factory=list)
    unsuitable: dict[str, str] = field(default_factory=dict)
    _residuals: dict[str, Distribution] = field(default_factory=dict)

    def run(self, codecs: Sequence[CodecChoice]) -> None:
        for codec in codecs:
            with self._if_suitable(codec.name):
                trial = try_codec(self.excerpt, codec)
                self._add(trial, self._prediction(codec, trial))
        with self._if_suitable(FLAC):
            self._add(try_flac(self.excerpt))
        self._add(self._gzip)

    @contextmanager
    def _if_suitable(self, name: str) -> Iterator[None]:
        try:
            yield
        except UnsuitableCodecError as cause:
            self.unsuitable[name] = str(cause)

    def _add(self, trial: Trial, prediction: Prediction | None = None) -> None:
        time = trial.encode_seconds / self._gzip.encode_seconds
        self.results.append(Result(trial, trial.size / self.excerpt.size, time, prediction))

    @cached_property
    def _gzip(self) -> Trial:
        return try_gzip(self.excerpt)

    @cached_property
    def _samples(self) -> Distribution:
        """Floats count as the integers that the codecs make of them."""
        sound = self.excerpt.sound
        tables = (floats.split(each)[0] if each.dtype.kind == "f" else each for each in sound)
        return Distribution.joined([Distribution.of(table) for table in tables])

    def _prediction(self, codec: CodecChoice, trial: Trial) -> Prediction | None:
        if isinstance(sonar := self.excerpt.format, SonarFormat):
            return None if codec.name == "zstd" else self._of_pings(sonar, codec)
        if not self.excerpt.sound or codec.name == "auto":
            return None
        residuals = self._samples if codec.name == "zstd" else self._of_sound(codec)
        return Prediction(self._samples, residuals, self._coded_bytes(codec, trial))

    def _coded_bytes(self, codec: CodecChoice, trial: Trial) -> int:
        if isinstance(self.excerpt.format, PcmFormat):
            return trial.sample_bytes
        # Payloads of FLAC and X3 files also hold what rebuilds the source's own coding.
        tables = map(np.ascontiguousarray, self.excerpt.sound)
        return sum(len(encode_frame(table, codec)[1]) for table in tables)

    def _of_sound(self, codec: CodecChoice) -> Distribution:
        # Codecs that differ only in their entropy coder have the same residuals.
        predictor = f"{codec.name.partition('-')[0]} {codec.options}"
        if predictor not in self._residuals:
            tables = (papers.residuals(samples, codec) for samples in self.excerpt.sound)
            self._residuals[predictor] = Distribution.joined([Distribution.of(t) for t in tables])
        return self._residuals[predictor]

    def _of_pings(self, sonar: SonarFormat, codec: CodecChoice) -> Prediction | None:
        samples, residuals, coded_bytes = [], [], 0
        for piece in self.excerpt.modelled:
            for stages in sonar.stages(self.excerpt.track_of(piece), piece, codec):
                samples.append(Distribution.of(stages.samples))
                residuals.append(Distribution.of(stages.residuals))
                coded_bytes += stages.coded_bytes
        if not samples:
            return None
        return Prediction(Distribution.joined(samples), Distribution.joined(residuals), coded_bytes)
