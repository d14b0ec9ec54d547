"""Where a store is, and how to reach it."""

import os
import re
from dataclasses import dataclass, field, fields
from typing import Annotated
from urllib.parse import unquote

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.values import (
    one_of,
    switch,
    table,
    text,
)

_ENDPOINT = r"https?://[^@]+"
_PASSWORD_IN_URL = r"\w+://[^/]*:[^/]*@"


@dataclass(frozen=True)
class S3Access:
    """What is left out comes from the `AWS_*` variables of each process."""

    endpoint: str | None = None
    region: str | None = None
    access_key: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    anonymous: bool = False
    storage_class: str | None = None
    encryption: str | None = None
    kms_key: str | None = None


@dataclass(frozen=True)
class StoreSpec:
    """How to reach a store. This, and never a connection, travels to workers."""

    url: str
    name: str | None = None
    """What the service's clients call it. They are shown this in place of the URL."""
    instance_role: bool = False
    trust_links: bool = False
    """Whether a symbolic link may lead outside: true for a file that the user named."""
    read_only: bool = False
    s3: S3Access = S3Access()

    def locate(self, key: str) -> str:
        return f"{self.url.rstrip('/')}/{key}"

    def describe(self, key: str) -> str:
        return f"{self.name}:{key}" if self.name else self.locate(key)


def is_local(url: str) -> bool:
    return "://" not in url


def normalised_url(text: str) -> str:
    """A URL, or an absolute path: workers do not share the caller's working folder."""
    scheme, separator, rest = text.partition("://")
    if not text or (separator and ("::" in scheme or not rest)):
        raise InvalidRequestError(
            f"{text!r} is empty or chains URLs with '::'; give one path or URL"
        )
    if not separator:
        return os.path.abspath(text)
    if scheme.lower() == "file":
        return os.path.abspath(unquote(rest))
    return f"{'s3' if scheme.lower() in ('s3', 's3a') else scheme}://{rest}"


def _url(value: object) -> str:
    return normalised_url(text(value))


@dataclass(frozen=True)
class StoreSettings:
    """One store, as a user describes it."""

    url: Annotated[str, _url]
    read_only: Annotated[bool, switch] = False
    instance_role: Annotated[bool | None, switch] = None
    endpoint: str | None = None
    region: str | None = None
    access_key: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    anonymous: Annotated[bool, switch] = False
    storage_class: str | None = None
    encryption: Annotated[str | None, one_of("AES256", "aws:kms", "aws:kms:dsse")] = None
    kms_key: str | None = None

    def __post_init__(self) -> None:
        if self.s3 != S3Access() and not self.url.startswith("s3://"):
            raise ValueError("only url and read_only apply to a store that is not on S3")
        if self.endpoint is not None and not re.fullmatch(_ENDPOINT, self.endpoint):
            raise ValueError("the endpoint must be an http:// or https:// URL with no password")
        if (self.access_key is None) != (self.secret_key is None):
            raise ValueError("access_key and secret_key go together")
        if re.match(_PASSWORD_IN_URL, self.url):
            raise ValueError("a password in the url would reach the logs; use secret_key")

    @property
    def s3(self) -> S3Access:
        return S3Access(**{key.name: getattr(self, key.name) for key in fields(S3Access)})


def store_settings(value: object) -> StoreSettings:
    """Reads a store's table, or its URL alone."""
    return table(StoreSettings)({"url": value} if isinstance(value, str) else value)
