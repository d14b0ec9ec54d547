"""The papers' codecs on a frame of any sample type. They themselves work on int32."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydrovault.codecs import floats
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.papers import linear, x3
from hydrovault.codecs.papers.prediction import Ints
from hydrovault.codecs.papers.settings import OPTIONS, LinearSettings, X3Settings, settings_of
from hydrovault.errors import DamagedDataError, UnsuitableCodecError

_IDS = {"x3": CodecId.X3, "lp": CodecId.LP, "mlp": CodecId.MLP, "wave": CodecId.WAVE}
_STORED_FLOATS, _SPLIT_FLOATS = b"\0", b"\1"

NAMES = frozenset(OPTIONS)
CODEC_IDS = frozenset([*_IDS.values(), CodecId.WAVE_LOSSY])


def encode(samples: NDArray[Any], choice: CodecChoice) -> tuple[CodecId, bytes]:
    codec = CodecId.WAVE_LOSSY if choice.is_lossy else _IDS[choice.name.partition("-")[0]]
    settings = _suitable_settings(choice, samples.dtype)
    if samples.size == 0:
        return codec, b""
    integers, remainder = _as_integers(samples)
    sample_bits = _sample_bits(samples.dtype)
    if isinstance(settings, X3Settings):
        return codec, x3.encode(integers, sample_bits, settings)
    payload = linear.encode(integers, sample_bits, settings)
    if samples.dtype.kind != "f":
        return codec, payload
    # Floats that no model covers are kept whole, beside integers that then say nothing.
    if len(remainder) + len(payload) < samples.nbytes:
        return codec, _SPLIT_FLOATS + remainder + payload
    return codec, _STORED_FLOATS + samples.tobytes()


def decode(codec: CodecId, payload: memoryview, out: NDArray[Any]) -> None:
    """Fill a C-contiguous frame from a payload."""
    is_float, is_lossy = out.dtype.kind == "f", codec == CodecId.WAVE_LOSSY
    if out.size == 0 and not payload:
        return
    if out.size == 0 or (is_float and (is_lossy or codec == CodecId.X3)):
        raise DamagedDataError(f"a payload of {codec.label} does not suit its frame")
    sample_bits, shape = _sample_bits(out.dtype), (out.shape[0], out.shape[1])
    if is_float:
        _decode_floats(payload, out)
    elif codec == CodecId.X3:
        _store(x3.decode(payload, sample_bits, shape), out)
    else:
        _store(linear.decode(payload, sample_bits, shape, is_lossy), out)


def residuals(samples: NDArray[Any], choice: CodecChoice) -> Ints:
    """What the codec's predictor hands to its entropy coder, in the shape of the frame."""
    settings = _suitable_settings(choice, samples.dtype)
    if samples.size == 0:
        return np.empty(samples.shape, np.int32)
    integers, _ = _as_integers(samples)
    if isinstance(settings, X3Settings):
        return x3.differences(integers).T
    return linear.predict(integers, _sample_bits(samples.dtype), settings).residuals.T


def error_bound(choice: CodecChoice, dtype: DTypeLike) -> int:
    settings = settings_of(choice.name, choice.options)
    if isinstance(settings, X3Settings) or np.dtype(dtype).kind == "f":
        return 0
    return linear.error_bound(settings) if settings.loss < _sample_bits(np.dtype(dtype)) else 0


def _decode_floats(payload: memoryview, out: NDArray[Any]) -> None:
    mode, body = payload[:1], payload[1:]
    if mode == _STORED_FLOATS and len(body) == out.nbytes:
        out[...] = np.frombuffer(body, out.dtype).reshape(out.shape)
    elif mode == _SPLIT_FLOATS:
        remainders, rest = floats.read_remainders(body, out)
        integers = linear.decode(rest, 32, (out.shape[0], out.shape[1]), is_lossy=False)
        floats.join(integers, remainders, out)
    else:
        raise DamagedDataError("a payload of floats does not suit its frame")


def _suitable_settings(choice: CodecChoice, dtype: np.dtype[Any]) -> LinearSettings | X3Settings:
    settings = settings_of(choice.name, choice.options)
    if dtype.kind == "f" and isinstance(settings, X3Settings):
        raise UnsuitableCodecError("x3 codes integers, not floats")
    if dtype.kind == "f" and choice.is_lossy:
        raise UnsuitableCodecError("only integers have low bits to lose, not floats")
    return settings


def _sample_bits(dtype: np.dtype[Any]) -> int:
    return 32 if dtype.kind == "f" else 8 * dtype.itemsize


def _as_integers(samples: NDArray[Any]) -> tuple[Ints, bytes]:
    """Signed integers, and for floats whatever else it takes to restore them."""
    if samples.dtype.kind == "f":
        return floats.split(samples)
    if samples.dtype.kind == "u":
        samples = (samples ^ _top_bit(samples)).view(f"i{samples.itemsize}")
    return np.require(samples, np.int32, ["C", "A"]), b""


def _store(integers: Ints, out: NDArray[Any]) -> None:
    np.copyto(out, integers, casting="unsafe")
    if out.dtype.kind == "u":
        out ^= _top_bit(out)


def _top_bit(samples: NDArray[Any]) -> int:
    return 1 << (8 * samples.itemsize - 1)
