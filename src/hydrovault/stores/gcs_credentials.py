"""Who asks Google Cloud Storage. The google-auth library makes and renews the tokens."""

import json
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import retry
from hydrovault.stores.remote import RefusalError

_SCOPES = ["https://www.googleapis.com/auth/devstorage.read_write"]
_FSSPEC_SEARCHES = ("google_default", "cache", "cloud", "browser")


class GoogleCredentials:
    """The caller: a credentials file, else the machine's account if allowed, else nobody."""

    def __init__(self, spec: StoreSpec, fsspec_token: object, is_emulated: bool) -> None:
        access = spec.access
        token = fsspec_token if isinstance(fsspec_token, str) else None
        self._file = access.credentials_file
        is_nobody = access.anonymous or (not self._file and (is_emulated or token == "anon"))
        self._file = self._file or (None if token in _FSSPEC_SEARCHES else token) or _usual_file()
        self._instance_role = spec.instance_role
        self.is_anonymous = is_nobody or not (self._file or spec.instance_role)
        self._credentials: Any = None
        self._lock = threading.Lock()

    def headers(self) -> dict[str, str]:
        if self.is_anonymous:
            return {}
        with self._lock, _google_errors():
            self._credentials = self._credentials or self._load()
            if not self._credentials.valid:
                from google.auth.transport.requests import Request

                request = Request()
                with request.session:
                    self._credentials.refresh(partial(request, timeout=retry.SILENCE_S))
            return {"authorization": f"Bearer {self._credentials.token}"}

    def renewed(self, refused: Mapping[str, str]) -> dict[str, str]:
        """Reads the file again, unless another thread has done so since `refused` was made."""
        if self.headers() == refused:
            with self._lock:
                self._credentials = None
        return self.headers()

    def _load(self) -> Any:
        import google.auth
        from google.auth import compute_engine
        from google.oauth2 import credentials, service_account

        if not self._file:
            return compute_engine.Credentials()
        facts = _read_credentials(self._file)
        if facts["type"] == "service_account":
            return service_account.Credentials.from_service_account_info(facts, scopes=_SCOPES)
        if facts["type"] == "authorized_user":
            return credentials.Credentials.from_authorized_user_info(facts)
        source = facts.get("source_credentials", facts).get("credential_source", {})
        if not self._instance_role and ("url" in source or "environment_id" in source):
            remedy = "set HYDROVAULT_INSTANCE_ROLE=true to allow that"
            raise RefusalError(0, "its credentials file asks a metadata service", remedy=remedy)
        scopes = ["https://www.googleapis.com/auth/cloud-platform"]  # To impersonate with.
        return google.auth.load_credentials_from_dict(facts, scopes)[0]


def _read_credentials(path: str) -> Any:
    try:
        with open(path, "rb") as file:
            return json.load(file)
    except OSError as error:
        # People also give a token, or the file's contents, in place of its name.
        detail = f"{path}: {error.strerror}" if path.endswith(".json") else str(error.strerror)
        remedy = "check credentials_file or GOOGLE_APPLICATION_CREDENTIALS, which name a JSON file"
        raise RefusalError(0, "its credentials file cannot be read", detail, remedy) from None


def _usual_file() -> str | None:
    folder = os.environ.get("CLOUDSDK_CONFIG") or os.path.join(
        os.environ.get("APPDATA") or os.path.expanduser("~/.config"), "gcloud"
    )
    signed_in = os.path.join(folder, "application_default_credentials.json")
    named = os.environ.get("GOOGLE_APPLICATION_CREDENTIALS")
    return named or (signed_in if os.path.isfile(signed_in) else None)


@contextmanager
def _google_errors() -> Iterator[None]:
    try:
        import requests  # noqa: F401
        from google.auth.exceptions import GoogleAuthError, TransportError
    except ImportError:
        remedy = "install the extra `gcs`, or use the option anonymous for a public bucket"
        raise RefusalError(0, "google-auth is not installed", remedy=remedy) from None
    try:
        yield
    except (GoogleAuthError, OSError, ValueError, LookupError, TypeError) as error:
        raise RefusalError(
            0,
            "its credentials give no token",
            f"{type(error).__name__}: {error}"[:300],
            "check credentials_file or GOOGLE_APPLICATION_CREDENTIALS, or sign in again",
            is_transient=isinstance(error, TransportError) or getattr(error, "retryable", False),
        ) from error
