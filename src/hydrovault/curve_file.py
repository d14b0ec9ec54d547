"""Private. Reads a calibration curve from a text file, however a spreadsheet saved it."""

import csv
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from hydrovault.errors import InvalidRequestError
from hydrovault.text import decode_text

MAX_FILE_BYTES = 1 << 20
MAX_LINES = 10_000

_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-"))
_SEPARATORS = "\t", ";", "|", ",", " "
_NUMBER = re.compile(
    r"['=]?\"?([-+]?) ?([.,]?\d[\d.,]{0,30}(?:[ '\u2019]\d{3}[\d.,]{0,20}){0,3})"
    r"(e[-+]?\d{1,3})?\"? ?(k?hz|db)?",
    re.IGNORECASE | re.ASCII,
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(%|#(?!N/?[AV]|[\w/]{1,12}[!?]|#+[,;\t]))[#%]*")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FREQUENCY = re.compile(r"fr[eé][qkc]|hz|hertz|гц", re.IGNORECASE)
_LEVEL = re.compile(r"db|sens|level|scale|дб", re.IGNORECASE)
_KILOHERTZ = re.compile(r"k(ilo)?[ _-]?h(ert)?z|кгц", re.IGNORECASE)
_HERTZ = re.compile(r"(?<!m)hz|(?<!mega)(?<!milli)hertz|(?<!м)гц", re.IGNORECASE)
# A curve without a unit that ends below this may be in either.
_SURELY_HERTZ = 1000


class _UnreadableError(Exception):
    """The message gives the cause and the remedy, without the file's name."""


@dataclass(frozen=True)
class _Row:
    line: int
    cells: tuple[str, ...]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_curve(path: str | os.PathLike[str]) -> tuple[list[float], list[float]]:
    """A file's frequencies, in hertz and in order, and the decibels at each."""
    try:
        with Path(path).expanduser().open("rb") as file:
            points = _points(_rows(_text(file.read(MAX_FILE_BYTES + 1))))
    except OSError as error:
        raise InvalidRequestError(f"{path} cannot be read ({error.strerror}); check it") from None
    except _UnreadableError as error:
        raise InvalidRequestError(f"{path} is not a calibration curve: {error}") from None
    return [hz for hz, _ in points], [db for _, db in points]


def typed_number(text: str) -> float | None:
    """A small number as it may be typed or pasted: with a decimal comma, or any minus sign."""
    plain = text.strip().translate(_DASHES).replace(",", ".")
    return float(plain) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", plain, re.ASCII) else None


def _text(data: bytes) -> str:
    if len(data) > MAX_FILE_BYTES:
        raise _UnreadableError(f"it is over {MAX_FILE_BYTES:,} bytes; keep only the curve in it")
    if data.startswith(_WORKBOOKS):
        raise _UnreadableError("it is a workbook; save its sheet as CSV")
    try:
        if b"\0" in data[:2]:  # UTF-16 without a byte-order mark.
            return decode_text(data.decode("utf-16-be" if data[0] == 0 else "utf-16-le").encode())
        return decode_text(data)
    except UnicodeDecodeError:
        # Digits are the same in every code page, and any other sign fails as a number.
        return decode_text(data.decode("cp1252", "replace").encode())


def _rows(text: str) -> list[_Row]:
    """The rows that are not blank, cut at the separator that gives the most pairs of numbers."""
    text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    lines = re.sub("[\ufeff\u200b\u200e\u200f\x1a\0]", "", text).split("\n")
    # A spreadsheet may save any number of empty rows.
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"')]
    if len(numbered) > MAX_LINES:
        raise _UnreadableError(f"it has over {MAX_LINES:,} lines; thin the curve out")

    def cells(line: str, separator: str) -> tuple[str, ...]:
        line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        if separator == " ":
            # A unit belongs to the word or the number before it.
            line = re.sub(r" (?=[(\[]|k?Hz\b|dB\b)", "\xa0", " ".join(line.split()))
        try:
            (found,) = csv.reader([line], delimiter=separator, skipinitialspace=True)
        except csv.Error:
            found = [line]
        return tuple(_signed(" ".join(cell.split())) for cell in found)

    def cut(separator: str) -> list[_Row]:
        rows = (
            (_Row(number, cells(line, separator)), _COMMENT.match(line))
            for number, line in numbered
        )
        # A comment may be the header, but is never a point.
        return [row for row, is_note in rows if any(row.cells) and not (is_note and row.numbers)]

    return max(map(cut, _SEPARATORS), key=lambda rows: sum(row.numbers > 1 for row in rows))


def _signed(cell: str) -> str:
    match = _ACCOUNTANTS_MINUS.fullmatch(cell)
    return f"-{match[1] or match[2]}" if match else cell


def _points(rows: list[_Row]) -> list[tuple[float, float]]:
    header, body = _header_and_body(rows)
    hz_column, db_column = _columns(header, body)
    hz_texts, db_texts = (
        [_parts(row, column) for row in body] for column in (hz_column, db_column)
    )
    # No level reaches a thousand decibels, so any mark in one is the decimal mark.
    marks = {mark for _, digits, _, _ in db_texts for mark in ".," if mark in digits}
    marks |= _decimal_marks(digits for _, digits, _, _ in hz_texts)
    frequencies = [_value(row, hz, marks) for row, hz in zip(body, hz_texts, strict=True)]
    levels = [_value(row, db, None) for row, db in zip(body, db_texts, strict=True)]
    title = header.at(hz_column) if header else ""
    highest = max(frequencies)
    hertz = {unit: _hertz_in(unit or title, highest) for unit in {each[-1] for each in hz_texts}}
    units = [hertz[unit] for *_, unit in hz_texts]
    points = zip(frequencies, units, levels, strict=True)
    return sorted({(float(number * unit), float(db)) for number, unit, db in points})


def _header_and_body(rows: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    def is_header(row: _Row) -> bool:
        has_two = sum(map(bool, row.cells)) > 1
        return has_two and not row.numbers and any(map(_FREQUENCY.search, row.cells))

    def is_remark(row: _Row) -> bool:
        return not any(re.match(r"\W*\d", cell) for cell in row.cells)

    begun = next((at for at, row in enumerate(rows) if is_header(row)), 0)
    first = next((at for at, row in enumerate(rows) if at >= begun and row.numbers > 1), None)
    if first is None:
        raise _UnreadableError(
            "no line holds two numbers; give a frequency and a level in decibels on each line"
        )
    # The last, since the units may have a row of their own below the names.
    at = next((at for at in reversed(range(first)) if is_header(rows[at])), None)
    if at is None:
        return None, [
            row
            for at, row in enumerate(rows)
            if (at >= first or row.numbers) and not is_remark(row)
        ]
    return rows[at], [row for row in rows[at + 1 :] if not is_remark(row)]


def _columns(header: _Row | None, body: list[_Row]) -> tuple[int, int]:
    used = sorted(
        {at for row in body for at, cell in enumerate(row.cells) if _NUMBER.fullmatch(cell)}
    )
    if header is None and len(used) == 2:
        return used[0], used[1]
    titles = {at: header.at(at) if header else "" for at in used}
    levels = {at for at, title in titles.items() if _LEVEL.search(title)}
    frequencies = [
        at for at, title in titles.items() if _FREQUENCY.search(title) and at not in levels
    ]
    if len(used) == 2 and len(frequencies) == 1:
        return frequencies[0], sum(used) - frequencies[0]
    # A column without a name after the others is what an unquoted decimal comma leaves.
    if len(frequencies) == len(levels) == 1 and titles[used[-1]]:
        return frequencies[0], levels.pop()
    raise _UnreadableError(
        f"it has {len(used)} columns of numbers, and does not say which is the one frequency and "
        "the one level; keep those two under frequency_hz and level_db, and if the numbers have "
        "decimal commas, put semicolons between them"
    )


_Parts = tuple[str, str, str, str]
"""A number's sign, digits, exponent and unit."""


def _parts(row: _Row, column: int) -> _Parts:
    if not (match := _NUMBER.fullmatch(text := row.at(column))):
        found = f"{text!r:.40}" if text else "nothing"
        raise _UnreadableError(
            f"line {row.line} has {found} where a number should be; mend or delete that line"
        )
    sign, digits, exponent, unit = match.groups("")
    return sign, re.sub("[ '\u2019]", "", digits), exponent, unit


def _decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The marks that some number shows to be decimal."""
    found = set()
    for digits in numbers:
        marks = re.findall("[.,]", digits)
        if marks and not _MAY_BE_THOUSANDS.fullmatch(digits):
            found.add(marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], ""))
    return found


def _value(row: _Row, parts: _Parts, marks: set[str] | None) -> Decimal:
    """`marks` are the file's decimal marks, or None where there are no thousands."""
    sign, digits, exponent, _ = parts
    own = _decimal_marks([digits])
    if _MAY_BE_THOUSANDS.fullmatch(digits):
        own = {digits[-4]} if marks is None or exponent else marks
        if len(own) != 1:
            raise _UnreadableError(
                f"{digits} on line {row.line} may have a decimal mark or a mark for thousands; "
                "write the numbers without marks for thousands, and the levels with a decimal"
            )
    decimal = min(own, default=".")
    group = ".,".replace(decimal, "")
    if not re.fullmatch(rf"(\d*|\d{{1,3}}(\{group}\d{{3}})+)(\{decimal}\d*)?", digits):
        raise _UnreadableError(f"{digits} on line {row.line} is no number; mend that line")
    return Decimal(sign + digits.replace(group, "").replace(decimal, ".") + exponent)


def _hertz_in(unit: str, highest: Decimal) -> int:
    if _KILOHERTZ.search(unit):
        return 1000
    if _HERTZ.search(unit) or (highest >= _SURELY_HERTZ and "hz" not in unit.lower()):
        return 1
    raise _UnreadableError(
        "it does not say whether its frequencies are in Hz or kHz; add a first line such as "
        "frequency_hz,level_db or frequency_khz,level_db"
    )
