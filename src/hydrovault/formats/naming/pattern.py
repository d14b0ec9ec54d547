"""A user's description of their file names: strptime codes, `{stream}`, `{channel}` and `*`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.naming.conventions import stem
from hydrovault.formats.naming.stamp import Stamp, read_stamp
from hydrovault.formats.naming.suffixes import unpacked_name

MAX_PATTERN_LENGTH = 200

_MAX_WILDCARDS = 3

_CODES = {
    "Y": r"\d{4}", "y": r"\d\d", "m": r"\d\d?", "b": "[A-Za-z]{3}", "B": "[A-Za-z]{3,9}",
    "d": r"\d\d?", "j": r"\d{3}", "H": r"\d\d?", "M": r"\d\d?", "S": r"\d\d?",
    "f": r"\d{1,9}", "z": r"Z|[-+]\d\d(?::?\d\d)?", "s": r"\d{9,10}",
}  # fmt: skip
_WILDCARDS = {"{stream}": 1, "{channel}": 1, "*": 0}
"""The fewest characters that each stands for."""
_TOKEN = re.compile(r"%.?|\{\w*\}|.", re.DOTALL)


@dataclass(frozen=True)
class PatternMatch:
    """The spans count from the start of the file's name. Those in its folders are negative."""

    stamp: Stamp | None
    stamp_span: tuple[int, int]
    stream: str | None
    channel: str | None
    channel_span: tuple[int, int]


_Spans = dict[str, tuple[int, int]]
"""Where each code and wildcard lies in a path."""


class _Expression:
    """Regular expressions with a wildcard between each two, which takes as little as it can.

    As one expression, they would take time to the power of their number to miss a long name.
    """

    def __init__(self, parts: list[str], wildcards: list[str], flags: int) -> None:
        self._parts = [re.compile(part, flags) for part in parts]
        self._up_to_last = [re.compile(f"(?s:.*)(?={part})", flags) for part in parts[1:]]
        self._wildcards = wildcards

    def search(self, path: str) -> _Spans | None:
        # From the back: where each part must have ended, for the rest to fit.
        limits = [len(path)]
        for up_to_last, wildcard in zip(self._up_to_last[::-1], self._wildcards[::-1], strict=True):
            before = up_to_last.match(path, 0, limits[0])
            if not before or before.end() < _WILDCARDS[wildcard]:
                return None
            limits.insert(0, before.end() - _WILDCARDS[wildcard])
        spans, at = {}, 0
        for wildcard, part, limit in zip(["*", *self._wildcards], self._parts, limits, strict=True):
            if not (found := part.search(path, at + _WILDCARDS[wildcard], limit)):
                return None
            spans[wildcard.strip("{}")] = at, found.start()
            spans |= {code: found.span(code) for code in part.groupindex}
            at = found.end()
        return spans


@dataclass(frozen=True)
class Pattern:
    """A user's description of where the time and the stream stand in a file's path."""

    expressions: tuple[tuple[_Expression, _Expression], ...]
    """For all of a path and for any part of it: in the letter case given, and then in any."""
    depth: int
    """How many parts of a key the pattern describes. So no slash is left for a wildcard."""

    @staticmethod
    @lru_cache(maxsize=64)
    def compile(text: str) -> "Pattern":
        tokens = _TOKEN.findall(text[:MAX_PATTERN_LENGTH])
        if problem := _problem(text, tokens):
            raise InvalidRequestError(
                f"the pattern {text[:MAX_PATTERN_LENGTH]!r} {problem}; "
                "write it like {stream}_%Y%m%d_%H%M%S.wav"
            )
        parts, wildcards = [""], [token for token in tokens if token in _WILDCARDS]
        for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
            if token in _WILDCARDS:
                parts.append("")
            else:
                parts[-1] += _expression(before, token, after)

        def between(start: str, end: str, flags: int) -> _Expression:
            own = [start + parts[0], *parts[1:]]
            return _Expression([*own[:-1], own[-1] + end], wildcards, flags)

        expressions = tuple(
            (between(r"\A", r"\Z", flags), between(r"(?<!\d)", r"(?!\d)", flags))
            for flags in (re.ASCII, re.ASCII | re.IGNORECASE)
        )
        return Pattern(expressions, text.count("/") + 1)

    def match(self, key: str) -> PatternMatch | None:
        """Fits the whole name if it can, with or without its suffix, or else any part of it."""
        path = "/".join(key.split("/")[-self.depth :])
        fits = (
            whole.search(stem(path))
            or whole.search(unpacked_name(path))
            or whole.search(path)
            or anywhere.search(path)
            for whole, anywhere in self.expressions
        )
        if not (found := next(filter(None, fits), None)):
            return None
        fields = {name: path[start:end] for name, (start, end) in found.items()}
        name_start = path.rfind("/") + 1

        def span(names: Iterable[str]) -> tuple[int, int]:
            spans = [found[name] for name in names if name in found] or [(0, 0)]
            return min(spans)[0] - name_start, max(spans)[1] - name_start

        stamp = None
        if fields.keys() & _CODES and (stamp := read_stamp(fields)) is None:
            return None
        stream, channel = fields.get("stream"), fields.get("channel")
        return PatternMatch(stamp, span(_CODES), stream, channel, span(["channel"]))


def _problem(text: str, tokens: list[str]) -> str | None:
    if len(text) > MAX_PATTERN_LENGTH:
        return f"is longer than {MAX_PATTERN_LENGTH} characters"
    fields = [token for token in tokens if token[0] == "%" or len(token) > 1]
    fields = [field for field in fields if field != "%%"]
    for field in fields:
        if field not in _WILDCARDS and field[1:] not in _CODES:
            known = " ".join([*(f"%{code}" for code in _CODES), *_WILDCARDS])
            return f"has {field}, which is not one of {known}"
        if fields.count(field) > 1:
            return f"has {field} twice"
    if sum(token in _WILDCARDS for token in tokens) > _MAX_WILDCARDS:
        return f"has more than {_MAX_WILDCARDS} of {', '.join(_WILDCARDS)}"
    codes = {field[1] for field in fields if field[0] == "%"}
    has_day = "j" in codes or ("d" in codes and bool(codes & set("mbB")))
    has_date = "s" in codes or (bool(codes & set("Yy")) and has_day)
    if not has_date and (codes or not fields):
        return "gives no whole date"
    return None


def _expression(before: str, token: str, after: str) -> str:
    if token == "%%" or token[0] != "%":
        return re.escape(token[0])
    digits = _CODES[token[1]]
    # Only a number that stands between separators can do without its leading zero.
    if any(neighbour[:1] == "%" or neighbour in _WILDCARDS for neighbour in (before, after)):
        digits = digits.replace(r"\d\d?", r"\d\d")
    return f"(?P<{token[1]}>{digits})"
