"""Reads `HYDROVAULT_*` variables and a TOML file into tables, and lays one over another."""

import json
import os
import tomllib
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.stores import is_local
from hydrovault.text import decode_text

_PREFIX = "hydrovault_"
_MAX_FILE_BYTES = 1 << 20


def from_variables(names: Container[str]) -> dict[str, Any]:
    """Other variables with the prefix are ignored: the client and Kubernetes set some."""
    table: dict[str, Any] = {}
    # In order, so that a store's URL comes before the keys that are added to it.
    for variable, text in sorted((name.lower(), text) for name, text in os.environ.items()):
        path = variable.removeprefix(_PREFIX).split("__")
        if text and variable.startswith(_PREFIX) and path[0] in names:
            value = _json_or_text(text)
            for key in reversed(path):
                value = {key: value}
            table = _overlaid(table, value)
    return table


def _json_or_text(text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    return text


def merged(layers: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        merged = _overlaid(merged, layer)
        # Workers and a scheduler are two answers to one question, so the later replaces both.
        if "workers" in layer and "scheduler" not in layer:
            merged.pop("scheduler", None)
    return merged


def _overlaid(below: Any, above: Any) -> Any:
    """Tables merge key by key, so that a variable can add the secret to a store in the file."""
    if isinstance(below, str) and isinstance(above, dict):
        below = {"url": below}
    # A URL alone replaces a store, credentials and all, but must not turn its encryption off.
    if isinstance(below, dict) and isinstance(above, str) and "age_key" in below:
        return {key: below.get(key) for key in ("age_key", "age_recipients")} | {"url": above}
    if isinstance(below, dict) and isinstance(above, dict):
        return below | {key: _overlaid(below.get(key), value) for key, value in above.items()}
    return above


def from_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise ValueError(f"it is over {_MAX_FILE_BYTES} bytes")
        settings = tomllib.loads(decode_text(data))
    except OSError as error:
        raise InvalidRequestError(f"{path} cannot be read ({error.strerror}); check it") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InvalidRequestError(f"{path} is not UTF-8 at line {line}; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        is_pasted = isinstance(error, tomllib.TOMLDecodeError) and "\xa0" in decode_text(data)
        remedy = "replace its no-break spaces with plain ones" if is_pasted else "mend it"
        raise InvalidRequestError(f"{path} is not valid TOML ({error}); {remedy}") from None

    def anchor(table: Any, keys: Iterable[str]) -> None:
        """A relative path in the file counts from the file."""
        for key in keys if isinstance(table, dict) else ():
            if isinstance(url := table.get(key), str) and url and is_local(url):
                table[key] = str(path.parent / os.path.expanduser(url))

    anchor(settings, ["data"])
    anchor(settings.get("tls"), ["ca", "cert", "key"])
    if isinstance(stores := settings.get("stores"), dict):
        anchor(stores, list(stores))
        for store in stores.values():
            anchor(store, ["url", "credentials_file", "age_key"])
    return settings
