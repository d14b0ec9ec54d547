"""Keys: paths inside a store, with `/` between their parts."""

import hashlib
import re
import secrets
from os import fsencode

from hydrovault.errors import InvalidRequestError

MAX_KEY_BYTES = 4096

_TEMPORARY = re.compile(r"(?:^|/)\.hydrovault-[0-9a-f]{16}[-/][-.0-9a-z]*\.tmp\Z")


def check_key(key: str) -> None:
    """Refuses a key that could name something outside its store."""
    try:
        too_long = len(fsencode(key)) > MAX_KEY_BYTES
    except UnicodeEncodeError:
        raise _refusal(key, "is not valid text") from None
    if too_long:
        raise _refusal(key, f"is longer than {MAX_KEY_BYTES} bytes")
    if key.startswith("/"):
        raise _refusal(key, "is an absolute path")
    if "\0" in key:
        raise _refusal(key, "holds a NUL character")
    if {"", ".", ".."} & set(key.split("/")):
        raise _refusal(key, "has a part that is empty, '.' or '..'")


def check_prefix(prefix: str) -> None:
    """As `check_key`, for a client's prefix, which may be empty or end in `/`."""
    if "::" in prefix or "://" in prefix:
        raise _refusal(prefix, "holds '::' or '://', as a URL does")
    if prefix:
        check_key(prefix.removesuffix("/") or "/")


def _refusal(key: str, cause: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"the key {key[:200]!r} {cause}; give a plain path inside the store, such as 2022/a.wav"
    )


def as_folder(prefix: str) -> str:
    return prefix if prefix.endswith("/") or not prefix else f"{prefix}/"


def folder_of(key: str) -> str:
    return key[: key.rfind("/") + 1]


def name_of(key: str) -> str:
    return key[key.rfind("/") + 1 :]


def temporary_prefix(key: str) -> str:
    """What the keys of all temporary objects that lead to `key` start with."""
    return f"{folder_of(key)}.hydrovault-{hashlib.sha256(fsencode(key)).hexdigest()[:16]}"


def parts_folder(key: str) -> str:
    """A folder of their own lets parts be found without listing all that lies beside them."""
    return f"{temporary_prefix(key)}/"


def draft_key(key: str) -> str:
    """A new name under which to write `key` until it is whole."""
    start = f"{key}-" if is_temporary(key) else parts_folder(key)
    return f"{start}{secrets.token_hex(4)}.tmp"


def is_temporary(key: str) -> bool:
    return bool(_TEMPORARY.search(key))
