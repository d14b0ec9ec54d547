"""Where an S3 bucket is, who asks it, and the signature (version 4) that proves so."""

import hashlib
import hmac
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.remote import RefusalError

UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD"

_DEFAULT_REGION = "us-east-1"
_USUAL_REGION = r"(af|ap|ca|eu|il|me|mx|sa|us)-[a-z]+-\d"
_USUAL_BUCKET = r"[a-z0-9][a-z0-9-]{1,61}[a-z0-9]"
_PLAIN_VARIABLES = {
    "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION",
    "AWS_DEFAULT_REGION", "AWS_ENDPOINT_URL", "AWS_CA_BUNDLE", "AWS_CONFIG_FILE",
    "AWS_SHARED_CREDENTIALS_FILE", "AWS_EC2_METADATA_DISABLED",
}  # fmt: skip


class Keys(NamedTuple):
    """The AWS credentials with which a request is signed."""

    access_key: str
    secret_key: str
    token: str | None


@dataclass(frozen=True)
class Route:
    """The address of a bucket, and the means to sign requests to it."""

    url: str
    region: str
    keys: Callable[[], Keys | None] = field(repr=False)
    """Gives None for an anonymous caller. Those of a role are renewed before they expire."""
    ca_file: str | None = None
    wants_md5: bool = False
    """Whether the user has turned AWS's newer checksums off, for a server that refuses them."""


def find_route(spec: StoreSpec, bucket: str, region: str | None = None) -> Route:
    """Reads the settings, then AWS's variables and files. `region` is the bucket's own word."""
    variables = map(os.environ.get, ("AWS_DEFAULT_REGION", "AWS_REGION"))
    region = region or spec.access.region or next(filter(None, variables), None)
    return plain_route(spec, bucket, region) or configured_route(spec, bucket, region)


def plain_route(spec: StoreSpec, bucket: str, region: str | None) -> Route | None:
    """Serves where only keys, a region and an endpoint are given, as botocore is slow to load."""
    access, variable = spec.access, os.environ.get
    has_more = (
        access.profile
        or any(name.startswith("AWS_") and name not in _PLAIN_VARIABLES for name in os.environ)
        or os.path.isfile(os.path.expanduser(variable("AWS_CONFIG_FILE", "~/.aws/config")))
    )
    keys = Keys(access.access_key or "", access.secret_key or "", access.session_token)
    if not keys.access_key:
        pair = variable("AWS_ACCESS_KEY_ID", ""), variable("AWS_SECRET_ACCESS_KEY", "")
        keys = Keys(*pair, variable("AWS_SESSION_TOKEN"))
    has_keys = access.anonymous or (keys.access_key and keys.secret_key)
    if has_more or not has_keys or not re.fullmatch(_USUAL_BUCKET, bucket) or "--" in bucket:
        return None
    region = region or _DEFAULT_REGION
    if endpoint := access.endpoint or variable("AWS_ENDPOINT_URL"):
        url = f"{endpoint.rstrip('/')}/{bucket}"
    else:
        url = f"https://{bucket}.s3.{region}.amazonaws.com"
    is_usual = re.match("https?://", endpoint) if endpoint else re.fullmatch(_USUAL_REGION, region)
    if not is_usual or bucket.endswith("-s3alias"):
        return None
    return Route(url, region, lambda: None if access.anonymous else keys, variable("AWS_CA_BUNDLE"))


def configured_route(spec: StoreSpec, bucket: str, region: str | None) -> Route:
    """Asks botocore, which knows profiles, single sign-on, roles and every kind of endpoint."""
    import botocore.session
    from botocore.config import Config

    access = spec.access
    with _botocore_errors():
        session = botocore.session.Session(profile=access.profile)
        # The mode "auto" would ask the metadata service for the machine's region.
        config = Config(signature_version=botocore.UNSIGNED, defaults_mode="standard")
        region = region or session.get_config_variable("region") or _DEFAULT_REGION
        client = session.create_client("s3", region, endpoint_url=access.endpoint, config=config)
        return Route(
            _bucket_url(client, bucket),
            region,
            _keys_from(session, spec),
            session.get_config_variable("ca_bundle"),
            client.meta.config.request_checksum_calculation == "when_required",
        )


def _bucket_url(client: Any, bucket: str) -> str:
    """Has a request made, and answers it here, as botocore tells an address in no other way."""
    from botocore.awsrequest import AWSResponse

    urls = []

    def answer(request: Any, **_: object) -> Any:
        urls.append(request.url)
        return AWSResponse(request.url, 200, {}, SimpleNamespace(stream=list))

    client.meta.events.register("before-send", answer)
    client.head_object(Bucket=bucket, Key="key")
    return str(urls[0]).removesuffix("/key")


def _keys_from(session: Any, spec: StoreSpec) -> Callable[[], Keys | None]:
    access = spec.access
    if access.anonymous:
        return lambda: None
    if access.access_key:
        session.set_credentials(access.access_key, access.secret_key, access.session_token)
    elif not spec.instance_role:
        session.get_component("credential_provider").remove("iam-role")
        _refuse_instance_profiles(session)
    if (credentials := session.get_credentials()) is None:
        raise RefusalError(
            0,
            "NoCredentials",
            remedy="set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or "
            "HYDROVAULT_INSTANCE_ROLE=true. To read a public bucket, use the option anonymous",
        )

    def keys() -> Keys:
        with _botocore_errors():
            return Keys(*credentials.get_frozen_credentials()[:3])

    return keys


def _refuse_instance_profiles(session: Any) -> None:
    profiles, profile = dict(session.full_config["profiles"]), session.get_scoped_config()
    while profile:
        if profile.get("credential_source", "").lower() == "ec2instancemetadata":
            remedy = "set HYDROVAULT_INSTANCE_ROLE=true to allow that"
            raise RefusalError(0, "its AWS profile asks the metadata service", remedy=remedy)
        profile = profiles.pop(profile.get("source_profile"), None)


@contextmanager
def _botocore_errors() -> Iterator[None]:
    from botocore import exceptions

    try:
        yield
    except (exceptions.BotoCoreError, exceptions.ClientError, RuntimeError, ValueError) as error:
        raise RefusalError(
            0,
            type(error).__name__,
            " ".join(str(error).split())[:300],
            "check the bucket's name, AWS_PROFILE and the other AWS settings, or sign in again",
            is_transient=isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError),
        ) from error


def signed(
    method: str, url: str, headers: Mapping[str, str], keys: Keys, region: str
) -> dict[str, str]:
    """Adds a signature to `headers`. The query of `url` is sorted, and quoted as its path is.

    A checksum among the headers covers the body, which so is not hashed a second time.
    """
    _, host, path, query, _ = urlsplit(url)
    now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    headers = {"x-amz-content-sha256": UNSIGNED_PAYLOAD, **headers, "host": host, "x-amz-date": now}
    if keys.token:
        headers["x-amz-security-token"] = keys.token
    names = sorted(headers)
    listed, scope = ";".join(names), f"{now[:8]}/{region}/s3/aws4_request"
    lines = "".join(f"{name}:{' '.join(headers[name].split())}\n" for name in names)
    canonical = (method, path or "/", query, lines, listed, headers["x-amz-content-sha256"])
    digest = hashlib.sha256("\n".join(canonical).encode()).hexdigest()
    text = f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{digest}"
    signature = hmac.digest(_signing_key(keys.secret_key, scope), text.encode(), "sha256").hex()
    headers["authorization"] = (
        f"AWS4-HMAC-SHA256 Credential={keys.access_key}/{scope}, "
        f"SignedHeaders={listed}, Signature={signature}"
    )
    return headers


@lru_cache(maxsize=64)
def _signing_key(secret_key: str, scope: str) -> bytes:
    key = f"AWS4{secret_key}".encode()
    for step in scope.split("/"):
        key = hmac.digest(key, step.encode(), "sha256")
    return key
