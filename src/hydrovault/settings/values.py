"""Checks the values of settings, and converts those that a variable gave as text.

A field names its reader with `Annotated`; one that names none is text. Pydantic would do this too,
but takes longer to load than a small job takes to run. No complaint shows a value, which may be a
secret.
"""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_Table = TypeVar("_Table", bound="DataclassInstance")
_Value = TypeVar("_Value")
Reader = Callable[[Any], _Value]

_SWITCHES = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


class WrongValueError(ValueError):
    """A setting is wrong. `keys` lead to it through the tables that hold it."""

    def __init__(self, cause: str, *keys: str) -> None:
        super().__init__(f"{'.'.join(keys)}: {cause}" if keys else cause)
        self.cause = cause
        self.keys = keys


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text")
    return value


def without_controls(value: object) -> str:
    """Reads a path or URL. In TOML's double quotes, "D:\\raw\\new" holds two control characters."""
    if re.search("[\\x00-\\x1f\\x7f]", name := text(value)):
        raise ValueError(
            "holds a control character; in TOML, put a path with backslashes in single quotes"
        )
    return name


def file_name(value: object) -> str:
    """Reads a local path, and makes it absolute: workers do not share the working folder."""
    return os.path.abspath(path(value))


def path(value: object) -> Path:
    name = value if isinstance(value, Path) else without_controls(value)
    return Path(os.path.expanduser(name))


def texts(value: object) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise ValueError('must be a list, such as ["a", "b"]')
    return tuple(map(text, value))


def switch(value: object) -> bool:
    if (found := _SWITCHES.get(str(value).strip().lower())) is None:
        raise ValueError("must be true or false")
    return found


def seconds(value: object) -> float:
    if not 0 <= (number := _number(value)) < math.inf:
        raise ValueError("must be a number of seconds, 0 or more")
    return number


def between(least: float, most: float) -> Reader[float]:
    def read(value: object) -> float:
        if not least <= (number := _number(value)) <= most:
            raise ValueError(f"must be a number from {least:g} to {most:g}")
        return number

    return read


def whole(least: int, most: float = math.inf) -> Reader[int]:
    def read(value: object) -> int:
        number = _number(value)
        if not (number.is_integer() and least <= number <= most):
            bounds = f"{least} or more" if most == math.inf else f"from {least} to {most}"
            raise ValueError(f"must be a whole number, {bounds}")
        return int(number)

    return read


def one_of(*choices: str) -> Reader[str]:
    def read(value: object) -> str:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return text(value)

    return read


def each(read: Reader[_Value]) -> Reader[dict[str, _Value]]:
    """Reads a table whose keys the user chooses."""
    return lambda value: {key: _under(key, read, entry) for key, entry in _entries(value).items()}


def table(kind: type[_Table]) -> Reader[_Table]:
    """Reads a table into a dataclass."""

    def read(value: object) -> _Table:
        given, known = _entries(value), {field.name: field for field in fields(kind)}
        if unknown := given.keys() - known.keys():
            raise WrongValueError(f"is no setting; choose from {', '.join(known)}", min(unknown))
        checked = {}
        for key, field in known.items():
            if given.get(key) is not None:
                (reader,) = getattr(field.type, "__metadata__", [text])
                checked[key] = _under(key, reader, given[key])
            elif field.default is field.default_factory is MISSING:
                raise WrongValueError("is missing", key)
        return kind(**checked)

    return read


def _number(value: object) -> float:
    with suppress(ValueError):
        return float(str(value))
    return math.nan


def _entries(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table")
    return value


def _under(key: str, read: Reader[_Value], value: object) -> _Value:
    try:
        return read(value)
    except WrongValueError as error:
        raise WrongValueError(error.cause, key, *error.keys) from None
    except ValueError as error:
        raise WrongValueError(str(error), key) from None
