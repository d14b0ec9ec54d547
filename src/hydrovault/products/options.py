"""The base of what can be asked of a product, by a route and by the command alike."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hydrovault.errors import InvalidRequestError

Frequency = Annotated[
    float | None, Field(ge=0, le=1e9, description="An end of the band. Else all of it is shown.")
]


class ProductOptions(BaseModel):
    """Options that come as text, and are checked."""

    model_config = ConfigDict(frozen=True)
    product: ClassVar[str]

    @classmethod
    def parse(cls, given: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            faults = (": ".join([*map(str, each["loc"]), each["msg"]]) for each in error.errors())
            raise InvalidRequestError(
                f"wrong {cls.product} options ({'; '.join(faults)})"
            ) from None
