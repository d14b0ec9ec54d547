"""Private. The patterns of `--include` and `--exclude`, which choose files by their paths.

A pattern is matched one name at a time, so its cost grows only with its length and the path's.
"""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice
from unicodedata import normalize

from hydrovault.errors import InvalidRequestError

MAX_PATTERNS = 1000
_MAX_CHARACTERS = 512
_MAX_ALTERNATIVES = 64

_TOKEN = re.compile(r"\\.|\[[!^]?\]?[^\]/]*\]|\*\*+|.", re.DOTALL)
_ANY_FOLDERS = "**"

_Step = re.Pattern[str] | None
"""What one name must be. None stands for any number of names."""


@dataclass(frozen=True)
class Glob:
    """One pattern. It matches a file by the file's own path, or by that of a folder above it."""

    text: str
    alternatives: tuple[tuple[_Step, ...], ...]

    def matches(self, path: str) -> bool:
        """A path that ends in `/` is a folder, and matches only if all that is in it does."""
        names = normalize("NFC", path).split("/")
        return any(len(steps) in _reached(steps, names) for steps in self.alternatives)

    def may_match_below(self, folder: str) -> bool:
        names = normalize("NFC", folder).removesuffix("/").split("/")
        return any(_reached(steps, names) for steps in self.alternatives)


class Globs:
    """A user's patterns. A file is taken if an include matches it, and no exclude does.

    With no include at all, every file counts as included.
    """

    def __init__(self, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
        counts = accumulate(len(_compiled(text).alternatives) for text in (*include, *exclude))
        if any(count > MAX_PATTERNS for count in counts):
            raise InvalidRequestError(f"there are over {MAX_PATTERNS:,} patterns; give fewer")
        self._include = [_compiled(text) for text in include]
        self._exclude = [_compiled(text) for text in exclude]
        self._matched: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._include or self._exclude)

    def takes(self, path: str) -> bool:
        """Says whether a file is taken, and notes which patterns have matched it."""
        including = [glob.text for glob in self._include if glob.matches(path)]
        excluding = [glob.text for glob in self._exclude if glob.matches(path)]
        self._matched.update(including, excluding)
        return bool(including or not self._include) and not excluding

    def may_take_below(self, folder: str) -> bool:
        """Says whether a folder that cannot be read might hold a file that is taken."""
        path = folder.removesuffix("/") + "/"
        excluding = [glob.text for glob in self._exclude if glob.matches(path)]
        self._matched.update(excluding)
        may_include = not self._include or any(g.may_match_below(path) for g in self._include)
        return may_include and not excluding

    def check_includes(self, place: object) -> None:
        """Refuses an include that has matched no file so far, since it is likely a mistake."""
        if text := next((g.text for g in self._include if g.text not in self._matched), None):
            remedy = (
                "give the original's name, without .hva"
                if text.endswith(".hva")
                else "check it, with its letter case, against the paths below that folder"
            )
            raise InvalidRequestError(
                f"the include pattern {text!r:.200} matches no file in {place}; {remedy}"
            )

    def exclude_warnings(self) -> Iterator[str]:
        """An exclude is often there for a file that may come, so an idle one is no error."""
        if idle := [f"{g.text!r:.80}" for g in self._exclude if g.text not in self._matched]:
            more = ", ..." if len(idle) > 5 else ""
            yield f"an exclude pattern matches no file: {', '.join(idle[:5])}{more}"


def _reached(steps: Sequence[_Step], names: Sequence[str]) -> set[int]:
    """Gives each number of steps that these names can fulfil. All of them, once done, stay so."""
    reached, last = {0}, len(steps)
    for name in names:
        following = set()
        for done in reached:
            if done < last and steps[done] is None:
                following.add(done)
                done += 1
            if done == last or ((step := steps[done]) and step.match(name)):
                following.add(min(done + 1, last))
        reached = following
    return reached


@lru_cache(2 * MAX_PATTERNS)
def _compiled(text: str) -> Glob:
    if not text.strip("/") or len(text) > _MAX_CHARACTERS:
        raise _wrong(text, f"is empty, or has over {_MAX_CHARACTERS:,} characters")
    tokens = _TOKEN.findall(normalize("NFC", text))
    if tokens.count("{") > _MAX_ALTERNATIVES:
        raise _wrong(text, "has too many braces")
    forms = (form for each in _without_braces(text, tokens) for form in _whole_stars(each))
    if len(kept := list(islice(forms, _MAX_ALTERNATIVES + 1))) > _MAX_ALTERNATIVES:
        raise _wrong(text, f"stands for over {_MAX_ALTERNATIVES} patterns")
    return Glob(text, tuple(map(_steps, kept)))


def _without_braces(text: str, tokens: list[str]) -> Iterator[list[str]]:
    """Gives `a.wav` and `a.flac` for `a.{wav,flac}`."""
    if "{" not in tokens:
        yield tokens
        return
    opening = len(tokens) - 1 - tokens[::-1].index("{")
    if "}" not in tokens[opening:]:
        raise _wrong(text, "has a { with no }")
    closing, first = tokens.index("}", opening), opening + 1
    for end in (n for n in range(first, closing + 1) if n == closing or tokens[n] == ","):
        yield from _without_braces(
            text, tokens[:opening] + tokens[first:end] + tokens[closing + 1 :]
        )
        first = end + 1


def _whole_stars(tokens: list[str]) -> Iterator[list[str]]:
    """Gives `a*b` and `a*/**/*b` for `a**b`, so that `**` is always a name of its own."""
    around = ["/", *tokens, "/"]
    for n, token in enumerate(tokens):
        if token.startswith("**") and not around[n] == around[n + 2] == "/":
            for middle in (["*"], ["*", "/", _ANY_FOLDERS, "/", "*"]):
                yield from _whole_stars(tokens[:n] + middle + tokens[n + 1 :])
            return
    yield tokens


def _steps(tokens: list[str]) -> tuple[_Step, ...]:
    names = "".join(map(_for_fnmatch, tokens)).split("/")
    is_anchored = len(names) > 1 and names[0] in ("", ".")
    if names[-1] in ("", _ANY_FOLDERS):  # Only what is inside a folder.
        names[-1] = "*"
    steps: list[_Step] = [] if is_anchored else [None]
    for name in (name for name in names if name not in ("", ".")):
        if name != _ANY_FOLDERS:
            steps.append(re.compile(fnmatch.translate(name)))
        elif steps[-1:] != [None]:
            steps.append(None)
    return tuple(steps)


def _for_fnmatch(token: str) -> str:
    if token.startswith("**"):
        return _ANY_FOLDERS
    if token.startswith("[^"):
        return "[!" + token[2:]
    if token == "[" or (len(token) == 2 and token[0] == "\\"):
        return f"[{token[-1]}]" if token[-1] in "*?[" else token[-1]
    return token


def _wrong(text: str, problem: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"the pattern {text!r:.80} {problem}; write it as *.wav, north/** or *.{{wav,flac}}"
    )
