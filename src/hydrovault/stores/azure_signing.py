"""Where an Azure storage account is, and the key, SAS token or Entra identity that opens it."""

import base64
import binascii
import hmac
import os
import threading
import time
from collections.abc import Mapping
from email.utils import formatdate
from typing import Any
from urllib.parse import urlsplit

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.bucket import fsspec_options, given, query_string
from hydrovault.stores.remote import RefusalError
from hydrovault.stores.transport import Request

_API_VERSION = "2021-12-02"
_SCOPE = "https://storage.azure.com/.default"
_RENEWED_BEFORE_S = 120
_SIGNED_HEADERS = (
    "content-encoding", "content-language", "content-length", "content-md5", "content-type", "date",
    "if-modified-since", "if-match", "if-none-match", "if-unmodified-since", "range",
)  # fmt: skip


class Account:
    """A storage account. `host` is the one that a URL such as abfs://container@host names."""

    def __init__(self, spec: StoreSpec, host: str) -> None:
        access, usual = spec.access, _usual_settings()
        own = given(
            {
                "connection_string": access.connection_string,
                "account_name": access.account or host.partition(".")[0],
                "account_key": access.account_key,
                "sas_token": access.sas_token,
            }
        )
        facts, usual_facts = _unpacked(own), _unpacked(usual)
        name = facts.get("account_name")
        # The variables' secret and endpoint are not for an account that the store names otherwise.
        usual_host = urlsplit(usual_facts.get("endpoint", "")).netloc.partition(".")[0]
        if name in (None, usual_facts.get("account_name") or usual_host or name):
            has_secret = "account_key" in facts or "sas_token" in facts
            secrets = ("account_key", "sas_token") if has_secret else ()
            facts = {key: usual_facts[key] for key in usual_facts.keys() - secrets} | facts

        self._name = facts.get("account_name", "")
        named_host = host.replace(".dfs.", ".blob.", 1) if "." in host else None
        host = named_host or f"{self._name}.blob.{facts.get('suffix', 'core.windows.net')}"
        endpoint = access.endpoint or facts.get("endpoint")
        if not (self._name or (endpoint and "account_key" not in facts)):
            raise InvalidRequestError(
                f"{spec.describe('')} names no Azure account; set AZURE_STORAGE_ACCOUNT_NAME, "
                "the store's account or a connection string, or write az://CONTAINER@ACCOUNT/"
            )
        self._endpoint = (endpoint or f"https://{host}").rstrip("/")
        self._is_anonymous = access.anonymous or (usual.get("anon") or "").lower() == "true"
        self._is_anonymous &= not (access.account_key or access.sas_token)
        self._sas_token = facts.get("sas_token", "").lstrip("?")
        try:
            self._key = base64.b64decode(facts.get("account_key", ""))
        except (binascii.Error, ValueError):
            raise InvalidRequestError(
                f"the account key of {spec.describe('')} is not Base64; copy it again, whole"
            ) from None
        self._identity = _Identity(spec.instance_role)

    def signed(self, request: Request) -> tuple[str, dict[str, str]]:
        """Gives the URL and the headers with which to send a request."""
        url = f"{self._endpoint}{request.path}"
        query = query_string(request.query)
        headers = {**request.headers, "x-ms-version": _API_VERSION}
        if self._is_anonymous:
            pass
        elif self._key:
            headers["x-ms-date"] = formatdate(usegmt=True)
            headers["authorization"] = self._signature(request, urlsplit(url).path, headers)
        elif self._sas_token:
            query = f"{query}&{self._sas_token}".lstrip("&")
        else:
            headers["x-ms-date"] = formatdate(usegmt=True)
            headers["authorization"] = f"Bearer {self._identity.token()}"
        return f"{url}?{query}", headers

    def _signature(self, request: Request, path: str, headers: Mapping[str, str]) -> str:
        headers = {**headers, "content-length": str(sum(map(len, request.body)) or "")}
        lines = [
            request.method,
            *(headers.get(name, "") for name in _SIGNED_HEADERS),
            *(f"{name}:{headers[name]}" for name in sorted(headers) if name.startswith("x-ms-")),
            f"/{self._name}{path}",
            *(f"{name}:{value}" for name, value in sorted(request.query.items())),
        ]
        digest = hmac.digest(self._key, "\n".join(lines).encode(), "sha256")
        return f"SharedKey {self._name}:{base64.b64encode(digest).decode()}"


def _usual_settings() -> dict[str, str]:
    names = ("connection_string", "account_name", "account_key", "sas_token", "anon")
    options = fsspec_options("abfss", "az", "abfs")
    found = {
        name: options.get(name) or os.environ.get(f"AZURE_STORAGE_{name.upper()}") for name in names
    }
    found["account_name"] = found["account_name"] or os.environ.get("AZURE_STORAGE_ACCOUNT")
    found["account_key"] = found["account_key"] or os.environ.get("AZURE_STORAGE_KEY")
    return {name: str(value) for name, value in found.items() if value}


def _unpacked(settings: Mapping[str, str]) -> dict[str, str]:
    """Lays the parts of a connection string under the settings that are given one by one."""
    pairs = (
        part.strip().partition("=") for part in settings.get("connection_string", "").split(";")
    )
    parts = {name.lower(): value for name, _, value in pairs}
    names = {
        "account_name": "accountname",
        "account_key": "accountkey",
        "sas_token": "sharedaccesssignature",
        "endpoint": "blobendpoint",
        "suffix": "endpointsuffix",
    }
    return given({ours: settings.get(ours) or parts.get(theirs) for ours, theirs in names.items()})


class _Identity:
    """Tokens from Microsoft Entra, through the azure-identity library."""

    def __init__(self, instance_role: bool) -> None:
        self._instance_role = instance_role
        self._token: Any = None
        self._lock = threading.Lock()

    def token(self) -> str:
        with self._lock:
            if not self._token or self._token.expires_on < time.time() + _RENEWED_BEFORE_S:
                self._token = self._fetch()
            return str(self._token.token)

    def _fetch(self) -> Any:
        remedy = (
            "set AZURE_STORAGE_CONNECTION_STRING, an account key, a SAS token or instance_role, "
            "or sign in with az. To read a public container, use the option anonymous"
        )
        try:
            from azure.core.exceptions import AzureError
            from azure.identity import ChainedTokenCredential
        except ImportError:
            remedy = f"install the extra `azure` to sign in through Entra, or {remedy}"
            raise RefusalError(0, "no credentials", remedy=remedy) from None
        try:
            with ChainedTokenCredential(*self._sources()) as chain:
                return chain.get_token(_SCOPE)
        except (AzureError, ValueError) as error:
            # A token that has served shows that the setup is right, and Entra only down.
            detail, is_transient = " ".join(str(error).split())[:300], self._token is not None
            raise RefusalError(0, "no credentials", detail, remedy, is_transient) from error

    def _sources(self) -> list[Any]:
        from azure import identity

        sources: list[Any] = [identity.EnvironmentCredential()]
        names = ("TENANT_ID", "CLIENT_ID", "CLIENT_SECRET")
        if all(principal := [os.environ.get(f"AZURE_STORAGE_{name}", "") for name in names]):
            sources.insert(0, identity.ClientSecretCredential(*principal))
        if os.environ.get("AZURE_FEDERATED_TOKEN_FILE"):
            sources.append(identity.WorkloadIdentityCredential())
        if self._instance_role:
            client_id = os.environ.get("AZURE_CLIENT_ID")
            sources.append(identity.ManagedIdentityCredential(client_id=client_id))
        return [*sources, identity.AzureCliCredential()]
