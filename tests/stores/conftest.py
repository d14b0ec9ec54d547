import secrets
import socket
from contextlib import ExitStack

import pytest

from hydrovault import stores
from hydrovault.stores import StoreSpec, open_store, retry
from tests.support.scripted import Scripted


@pytest.fixture(params=["local", "s3", "gs", "az", "memory"])
def url(request, tmp_path):
    """An empty folder in each kind of store."""
    if request.param == "local":
        return str(tmp_path / "store")
    if request.param == "memory":
        return f"memory://{secrets.token_hex(4)}"
    fixture = {"s3": "bucket", "gs": "gcs_bucket", "az": "azure_container"}[request.param]
    return request.getfixturevalue(fixture)


@pytest.fixture
def store(url):
    with retry.retrying_as_a_job(lambda: None):  # The servers may be slow.
        yield open_store(StoreSpec(url))


@pytest.fixture
def serve():
    """Starts a `Scripted` server."""
    with ExitStack() as servers:
        yield lambda *arguments: servers.enter_context(Scripted(*arguments))


@pytest.fixture(autouse=True)
def fresh_connections():
    """A store keeps the variables that it met first, and tests change them."""
    stores._connected.cache_clear()
    yield
    stores._connected.cache_clear()


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """The libraries that make tokens know real addresses, and none may be tried."""
    resolve, strays = socket.getaddrinfo, []

    def guarded(host, *arguments, **keywords):
        if host != "127.0.0.1":
            strays.append(host)
            raise socket.gaierror(f"{host} is not loopback")
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    yield
    assert not strays


@pytest.fixture
def impatient(monkeypatch):
    """Gives up on a store after one try."""
    monkeypatch.setattr(retry, "JOB_RETRY_SECONDS", 0)
    with retry.retrying_as_a_job(lambda: None):
        yield
