"""Where a store is, and how to reach it."""

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated
from urllib.parse import unquote

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.age import AgeKeys, identities, recipients
from hydrovault.settings.values import file_name, one_of, switch, table, without_controls

CLOUDS = {"s3": "S3", "gs": "Google Cloud", "az": "Azure"}
COLD_CLASSES = {"s3": ("GLACIER", "DEEP_ARCHIVE"), "az": ("Archive",)}
"""The storage classes from which an object must be restored before it can be read."""

_KINDS = {
    "s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "az": "az", "abfs": "az", "abfss": "az",
    "http": "web", "https": "web",
}  # fmt: skip
_KEYS_OF_EVERY_CLOUD = ("endpoint", "anonymous", "storage_class")
_KEYS_OF_CLOUD = {
    "s3": (
        "region", "profile", "access_key", "secret_key", "session_token", "requester_pays",
        "encryption", "kms_key",
    ),
    "gs": ("credentials_file", "billing_project"),
    "az": ("account", "account_key", "sas_token", "connection_string"),
}  # fmt: skip
_WARMER_CLASSES = {"s3": "GLACIER_IR", "az": "Cold"}
_ENDPOINT = r"https?://[^@]+"
_PASSWORD_IN_URL = re.compile(r"^([^/]+://[^/:]*):[^/]*@")


@dataclass(frozen=True)
class Access:
    """Where a cloud is, who asks it, and how it keeps objects. stores.md has each field.

    What is left out comes from the cloud's usual variables and files, in each process.
    """

    endpoint: str | None = None
    anonymous: Annotated[bool, switch] = False
    storage_class: str | None = None

    region: str | None = None
    profile: str | None = None
    access_key: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    session_token: str | None = field(default=None, repr=False)
    requester_pays: Annotated[bool, switch] = False
    encryption: Annotated[str | None, one_of("AES256", "aws:kms", "aws:kms:dsse")] = None
    kms_key: str | None = None

    credentials_file: Annotated[str | None, file_name] = None
    billing_project: str | None = None

    account: str | None = None
    account_key: str | None = field(default=None, repr=False)
    sas_token: str | None = field(default=None, repr=False)
    connection_string: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Reach:
    """Where a reader may follow links. By default, nowhere."""

    stores: tuple["StoreSpec", ...] = ()
    is_open: bool = False
    """Whether also to places outside those stores, as a user may and a service may not."""
    anonymous: bool = False
    instance_role: bool = False
    """These two are for buckets outside the stores."""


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
    access: Access = Access()
    age: AgeKeys | None = None
    file_url: str | None = None
    """The address of a file on the web as the user gave it, with any password or signature."""
    reach: Reach | None = field(default=None, hash=False)
    """Where the links in this store may lead."""

    def __repr__(self) -> str:
        """Leaves out every secret, since Dask logs the arguments of a task that fails."""
        return f"StoreSpec({self.locate('')!r}, {self.name!r})"

    @property
    def shown_url(self) -> str:
        """The path or URL without any password, so that it can be shown or kept."""
        return _PASSWORD_IN_URL.sub(r"\1@", self.url)

    def locate(self, key: str) -> str:
        """Gives an object's path or URL, without any password."""
        return f"{self.shown_url.rstrip('/')}/{key}"

    def describe(self, key: str) -> str:
        """Gives an object's place for a message. A named store does not tell where it is."""
        return f"{self.name}:{key}" if self.name else self.locate(key)


def confined(stores: Mapping[str, StoreSpec]) -> dict[str, StoreSpec]:
    """The same stores, whose links may lead into each other and nowhere else."""
    reach = Reach(tuple(stores.values()))
    return {name: replace(store, reach=reach) for name, store in stores.items()}


def is_local(url: str) -> bool:
    return "://" not in url


def kind_of(url: str) -> str:
    """Says which kind of store serves a URL: local, s3, gs, az, web or fsspec."""
    return "local" if is_local(url) else _KINDS.get(url.partition("://")[0].lower(), "fsspec")


def normalised_url(text: str) -> str:
    """Gives a URL, or an absolute path: workers do not share the caller's working folder."""
    scheme, separator, rest = text.partition("://")
    if not text or (separator and ("::" in scheme or not rest)):
        raise InvalidRequestError(
            f"{text!r} is empty or chains URLs with '::'; give one path or URL"
        )
    if not separator or scheme.lower() == "file":
        return os.path.abspath(os.path.expanduser(unquote(rest) if separator else text))
    return f"{'s3' if kind_of(text) == 's3' else scheme}://{rest}"


def _url(value: object) -> str:
    return normalised_url(without_controls(value))


@dataclass(frozen=True, kw_only=True)
class StoreSettings(Access):
    """One store, as a user describes it."""

    url: Annotated[str, _url]
    read_only: Annotated[bool, switch] = False
    instance_role: Annotated[bool | None, switch] = None
    age_key: Annotated[tuple[bytes, ...] | None, identities] = field(default=None, repr=False)
    age_recipients: Annotated[tuple[bytes, ...] | None, recipients] = None

    def __post_init__(self) -> None:
        kind = kind_of(self.url)
        known = (*_KEYS_OF_EVERY_CLOUD, *_KEYS_OF_CLOUD[kind]) if kind in CLOUDS else ()
        for key in fields(Access):
            if getattr(self, key.name) != key.default and key.name not in known:
                place = (
                    f"on {CLOUDS[kind]}" if known else "that is not on S3, Google Cloud or Azure"
                )
                keys = ", ".join(("url", "read_only", "age_key", "age_recipients", *known))
                raise ValueError(f"{key.name} is not for a store {place}, which takes {keys}")
        if self.endpoint is not None and not re.fullmatch(_ENDPOINT, self.endpoint):
            raise ValueError("the endpoint must be an http:// or https:// URL with no password")
        if (self.access_key is None) != (self.secret_key is None):
            raise ValueError("access_key and secret_key go together")
        if self.age_recipients and not self.age_key:
            raise ValueError("age_recipients needs age_key")
        if self.session_token and not self.access_key:
            raise ValueError("session_token needs access_key and secret_key")
        if _PASSWORD_IN_URL.match(self.url):
            raise ValueError("a password in the url would reach the logs; use secret_key")
        if (self.storage_class or "").upper() in map(str.upper, COLD_CLASSES.get(kind, ())):
            logging.getLogger("hydrovault.stores").warning(
                "what is written to %s in the class %s cannot be queried or verified until the "
                "cloud has restored it; the class %s can be read at once",
                *(self.url, self.storage_class, _WARMER_CLASSES[kind]),
            )

    @property
    def age(self) -> AgeKeys | None:
        return AgeKeys(self.age_key, self.age_recipients or ()) if self.age_key else None

    @property
    def access(self) -> Access:
        return Access(**{key.name: getattr(self, key.name) for key in fields(Access)})


def store_settings(value: object) -> StoreSettings:
    """Reads a store's table, or its URL alone."""
    return table(StoreSettings)({"url": value} if isinstance(value, str) else value)
