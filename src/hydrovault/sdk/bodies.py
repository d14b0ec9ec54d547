"""Results to and from the JSON of the REST API."""

from functools import cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from hydrovault.errors import HydrovaultError

_Result = TypeVar("_Result")


def from_body(kind: type[_Result], body: object) -> _Result:
    try:
        return cast(_Result, _adapter(cast(type, kind)).validate_python(body))
    except ValidationError as error:
        first = error.errors()[0]
        raise HydrovaultError(
            f"the response is not a {kind.__name__} ({'.'.join(map(str, first['loc']))}: "
            f"{first['msg']}); check that the URL is that of a Hydrovault service"
        ) from None


def to_body(result: object) -> Any:
    return _adapter(cast(type, type(result))).dump_python(result, mode="json", by_alias=True)


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
