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

# Matching takes time to the power of this, in the length of a name.
_MAX_WILDCARDS = 3

_CODES = {
    "Y": r"\d{4}", "y": r"\d\d", "m": r"\d\d?", "b": "[A-Za-z]{3}", "B": "[A-Za-z]{3,9}",
    "d": r"\d\d?", "j": r"\d{3}", "H": r"\d\d?", "M": r"\d\d?", "S": r"\d\d?",
    "f": r"\d{1,9}", "z": r"Z|[-+]\d\d(?::?\d\d)?", "s": r"\d{9,10}",
}  # fmt: skip
_WILDCARDS = {"{stream}": "(?P<stream>[^/]+?)", "{channel}": "(?P<channel>[^/]+?)", "*": "[^/]*?"}
_TOKEN = re.compile(r"%.?|\{\w*\}|.", re.DOTALL)


@dataclass(frozen=True)
class PatternMatch:
    """The spans count from the start of the file's name. Those in its folders are negative."""

    stamp: Stamp | None
    stamp_span: tuple[int, int]
    stream: str | None
    channel: str | None
    channel_span: tuple[int, int]


@dataclass(frozen=True)
class Pattern:
    """A user's description of where the time and the stream stand in a file's path."""

    expressions: tuple[re.Pattern[str], ...]
    """In the letter case given, and then in any."""
    depth: int
    """How many parts of a key the pattern describes."""

    @staticmethod
    @lru_cache(maxsize=64)
    def compile(text: str) -> "Pattern":
        tokens = _TOKEN.findall(text[:MAX_PATTERN_LENGTH])
        if problem := _problem(text, tokens):
            raise InvalidRequestError(
                f"the pattern {text[:MAX_PATTERN_LENGTH]!r} {problem}; "
                "write it like {stream}_%Y%m%d_%H%M%S.wav"
            )
        following = [*tokens[1:], ""]
        preceding = ["", *tokens[:-1]]
        body = "".join(map(_expression, preceding, tokens, following))
        cases = (re.ASCII, re.ASCII | re.IGNORECASE)
        expressions = tuple(re.compile(rf"(?<!\d){body}(?!\d)", flags) for flags in cases)
        return Pattern(expressions, text.count("/") + 1)

    def match(self, key: str) -> PatternMatch | None:
        """Fits the whole name if it can, with or without its suffix, or else any part of it."""
        path = "/".join(key.split("/")[-self.depth :])
        fits = (
            expression.fullmatch(stem(path))
            or expression.fullmatch(unpacked_name(path))
            or expression.fullmatch(path)
            or expression.search(path)
            for expression in self.expressions
        )
        if not (match := next(filter(None, fits), None)):
            return None
        fields, name_start = match.groupdict(), path.rfind("/") + 1

        def span(groups: Iterable[str]) -> tuple[int, int]:
            spans = [match.span(group) for group in groups if group in fields] or [(0, 0)]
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
    if token in _WILDCARDS:
        return _WILDCARDS[token]
    if token == "%%" or token[0] != "%":
        return re.escape(token[0])
    digits = _CODES[token[1]]
    # Only a number that stands between separators can do without its leading zero.
    if any(neighbour[:1] == "%" or neighbour in _WILDCARDS for neighbour in (before, after)):
        digits = digits.replace(r"\d\d?", r"\d\d")
    return f"(?P<{token[1]}>{digits})"
