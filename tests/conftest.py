"""The corpus, and the real servers that tests share."""

import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import emulators, servers
from tests.support.far_s3 import FarS3
from tests.support.gates import Gate
from tests.support.programs import missing
from tests.support.service import running
from tests.support.vault import Vault

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No test may reach for a real account, or take the settings of whoever runs it.
_ACCOUNTS_AND_SETTINGS = ("AWS_", "AZURE_", "FSSPEC_", "GOOGLE_", "HYDROVAULT_")
for name in list(os.environ):
    if name.startswith(_ACCOUNTS_AND_SETTINGS) and name != "HYDROVAULT_CORPUS":
        del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="testsecret",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AZURE_STORAGE_CONNECTION_STRING="AccountName=test;AccountKey=AAAA;BlobEndpoint=http://127.0.0.1:9",
    STORAGE_EMULATOR_HOST="http://127.0.0.1:9",
    CLOUDSDK_CONFIG=os.devnull,
    NO_PROXY="127.0.0.1,localhost",
)


# The fixtures that start a server, and the parameters with which tests ask for one.
_SERVERS = {"s3", "gcs", "azure", "postgres", "browser", "postgresql", "gs", "az"}
_SERVERS |= {"bucket", "gcs_bucket", "azure_container"}
# The folders whose tests run the service or a cluster.
_SERVED = {"api", "deploy", "engine", "remote", "service"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="no servers, and nothing marked slow")
    parser.addoption("--without-corpus", action="store_true", help="no real recordings, even in CI")


def pytest_collection_modifyitems(config, items):
    def is_quick(item):
        given = getattr(getattr(item, "callspec", None), "params", {}).values()
        words = {*item.fixturenames, *(value for value in given if isinstance(value, str))}
        folders = set(item.path.relative_to(config.rootpath).parts)
        return not (words & _SERVERS or folders & _SERVED or item.get_closest_marker("slow"))

    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)


@pytest.fixture(scope="session")
def corpus(pytestconfig):
    if pytestconfig.getoption("without_corpus"):
        pytest.skip("the real recordings are left out")
    if not os.environ.get("HYDROVAULT_CORPUS"):
        missing("HYDROVAULT_CORPUS is not set")
    return Path(os.environ["HYDROVAULT_CORPUS"])


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with servers.s3_server(tmp_path_factory.mktemp("s3")) as server:
        os.environ["AWS_ENDPOINT_URL"] = server.url
        yield server


@pytest.fixture
def bucket(s3):
    """The URL of an empty folder in S3."""
    return f"s3://{servers.BUCKET}/{secrets.token_hex(4)}"


@pytest.fixture(scope="session")
def gcs(tmp_path_factory):
    with emulators.gcs_server(tmp_path_factory.mktemp("gcs")) as url:
        os.environ["STORAGE_EMULATOR_HOST"] = url
        yield url


@pytest.fixture
def gcs_bucket(gcs):
    """The URL of an empty folder in Google Cloud Storage."""
    return f"gs://{servers.BUCKET}/{secrets.token_hex(4)}"


@pytest.fixture(scope="session")
def azure(tmp_path_factory):
    with emulators.azure_server(tmp_path_factory.mktemp("azure")) as connection_string:
        os.environ["AZURE_STORAGE_CONNECTION_STRING"] = connection_string
        yield connection_string


@pytest.fixture
def azure_container(azure):
    """The URL of an empty folder in Azure."""
    return f"az://{servers.BUCKET}/{secrets.token_hex(4)}"


@pytest.fixture(scope="session")
def postgres():
    with servers.postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/catalog.sqlite"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def vault(tmp_path):
    return Vault(tmp_path)


@pytest.fixture
def gate(monkeypatch):
    """Holds every task that codes samples."""
    gate = Gate(monkeypatch)
    yield gate
    gate.open()


@pytest.fixture
def api(vault):
    with running(vault) as api:
        yield api


@pytest.fixture
def far_s3(monkeypatch):
    """A quick stand-in for S3, which notes its requests. `bucket` is its URL."""
    with FarS3(delay_s=0, bytes_per_s=float("inf")) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        server.bucket = f"s3://{secrets.token_hex(8)}"
        yield server
