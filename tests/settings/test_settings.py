import pytest

from hydrovault.errors import InvalidRequestError
from hydrovault.settings import ServerSettings, load_settings
from hydrovault.settings.age import AgeKeys, identities, recipients
from tests.support.keys import new_key

TOML = 'port = 1\nworkers = 1\nhost = "::1"\n[stores]\nraw = "día"\nold = "s3://a/b"\n'


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "settings.toml").write_text(TOML)
    return path


def test_flags_beat_variables_and_variables_beat_the_file(config, monkeypatch):
    monkeypatch.setenv("HYDROVAULT_PORT", "2")
    monkeypatch.setenv("HYDROVAULT_WORKERS", "2")
    monkeypatch.setenv("HYDROVAULT_STORES__NEW", "/new")
    settings = load_settings(ServerSettings, config, port=3, host=None, stores={"old": "/old"})
    assert (settings.port, settings.workers, settings.host) == (3, 2, "::1")
    urls = {name: spec.url for name, spec in settings.store_specs().items()}
    assert urls.items() >= {"raw": str(config.parent / "día"), "new": "/new", "old": "/old"}.items()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_file_as_windows_saves_it(config, encoding):
    clean = load_settings(ServerSettings, config)
    config.write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    assert load_settings(ServerSettings, config) == clean


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TOML.encode("cp1252"), "not UTF-8 at line 5"),
        (b"port = ", "not valid TOML"),
        ("port =\xa01".encode(), "no-break spaces"),
        (b"prot = 1", "prot"),
        (b"port = 70000", "port"),
        (b'[stores]\n"a b" = "x"', "stores.a b"),
    ],
)
def test_a_wrong_file_is_named_with_its_cause(config, content, cause):
    config.write_bytes(content)
    with pytest.raises(InvalidRequestError, match=cause) as refusal:
        load_settings(ServerSettings, config)
    assert str(config) in str(refusal.value)


def test_variables_give_every_kind_of_value(config, monkeypatch):
    variables = {
        "HYDROVAULT_STORES__OLD__ACCESS_KEY": "123",
        "HYDROVAULT_STORES__OLD__SECRET_KEY": "{secret",
        "HYDROVAULT_STORES__OPEN": '{"url": "s3://open", "anonymous": true}',
        "HYDROVAULT_CORS_ORIGINS": '["https://a.example"]',
        "HYDROVAULT_PUBLIC_READ": "True",
        "HYDROVAULT_DRAIN_SECONDS": "1.5",
        "HYDROVAULT_PORT": "",
        "HYDROVAULT_TOKEN": "not a setting",
    }
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    settings = load_settings(ServerSettings, config)
    assert (settings.port, settings.public_read, settings.drain_seconds) == (1, True, 1.5)
    assert settings.cors_origins == ("https://a.example",)
    old = settings.store_specs()["old"]
    assert (old.url, old.access.access_key, old.access.secret_key) == ("s3://a/b", "123", "{secret")
    assert settings.store_specs()["open"].access.anonymous
    assert "{secret" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("PORT", "port: must be a whole number"),
        ("PUBLIC_READ", "public_read: must be true or false"),
        ("CORS_ORIGINS", "cors_origins: must be a list"),
        ("STORES", "stores: must be a table"),
        ("STORES__A__SECRET_KEY", "stores.a.url: is missing"),
        ("STORES__A__SECRET", "stores.a.secret: is no setting"),
        ("TLS__CA", "tls.cert: is missing"),
    ],
)
def test_a_wrong_variable_is_named_without_its_value(monkeypatch, name, cause):
    monkeypatch.setenv(f"HYDROVAULT_{name}", "hunter2")
    with pytest.raises(InvalidRequestError, match=cause) as refusal:
        load_settings(ServerSettings)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("in_file", ["", 'stores.vault.url = "/old"'])
def test_a_store_that_is_given_another_url_stays_encrypted(config, monkeypatch, in_file):
    config.write_text(in_file)
    public = new_key(key_file := config.with_name("vault.key"))
    monkeypatch.setenv("HYDROVAULT_STORES__VAULT__AGE_KEY", str(key_file))
    monkeypatch.setenv("HYDROVAULT_STORES__VAULT__AGE_RECIPIENTS", f'["{public}"]')
    monkeypatch.setenv("HYDROVAULT_STORES__VAULT__SAS_TOKEN", "only for the old place")
    vault = load_settings(ServerSettings, config, stores={"vault": "/new"}).store_specs()["vault"]
    assert vault.age == AgeKeys(identities(key_file), recipients([public]))
    assert (vault.url, vault.access.sas_token) == ("/new", None)
