"""Pages of a list. A cursor is the sort key of the last row, so pages hold as the list grows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from hydrovault.errors import InvalidRequestError

_T = TypeVar("_T")
_Row = TypeVar("_Row")

INT64 = range(-(2**63), 2**63)


@dataclass(frozen=True)
class Page(Generic[_T]):
    """Some rows of a list, and the cursor for those that follow."""

    items: list[_T]
    next: str | None


def page(
    rows: Iterable[_Row], limit: int, sort_key: Callable[[_Row], object], view: Callable[[_Row], _T]
) -> Page[_T]:
    """Takes one page of some rows. `rows` holds one more than `limit` if there is another page."""
    taken = list(islice(rows, limit + 1))
    cursor = str(sort_key(taken[limit - 1])) if len(taken) > limit else None
    return Page([view(row) for row in taken[:limit]], cursor)


def number_in(cursor: str) -> int:
    try:
        if (number := int(cursor)) in INT64:
            return number
    except ValueError:
        pass
    raise wrong_cursor()


def bytes_in(cursor: str) -> bytes:
    try:
        return bytes.fromhex(cursor)
    except ValueError:
        raise wrong_cursor() from None


def wrong_cursor() -> InvalidRequestError:
    return InvalidRequestError("the cursor is not of this list; pass a page's `next` as it is")


def is_id(text: str) -> bool:
    """Whether `text` could be one of our ids. PostgreSQL refuses even to look for a NUL."""
    return text.isascii() and text.isprintable()
