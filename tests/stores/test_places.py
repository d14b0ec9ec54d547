"""Places as users type them, and the settings of stores."""

import os
from dataclasses import replace

import pytest

import hydrovault
from hydrovault.errors import InvalidRequestError
from hydrovault.settings import ReaderSettings, ServerSettings, load_settings
from hydrovault.stores import user_folder, user_location
from hydrovault.stores.keys import check_prefix
from tests.support import commands
from tests.support.recordings import SOUND
from tests.support.vault import NAME, START
from tests.support.wavs import wav


@pytest.fixture
def home(tmp_path, monkeypatch):
    for folder in "home", "work":
        (tmp_path / folder).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def settings_of(home, text, kind=ReaderSettings):
    (home / "h.toml").write_text(text)
    return load_settings(kind, home / "h.toml")


def command(line):
    return commands.hydrovault(*line.split()).stderr


def test_urls_cannot_be_chained():
    with pytest.raises(InvalidRequestError):
        check_prefix("a::file:///etc")
    with pytest.raises(InvalidRequestError):
        user_location("zip::s3://bucket/a.zip")


@pytest.mark.slow
def test_commands_join_two_endpoints_by_name(s3, bucket, gcs, gcs_bucket, home, monkeypatch):
    s3.put(f"{bucket}/2024/{NAME}", wav(SOUND))
    (home / "h.toml").write_text(
        f'[stores.raw]\nurl = "{bucket}"\nendpoint = "{s3.url}"\n'
        f'[stores.vault]\nurl = "{gcs_bucket}"\nendpoint = "{gcs}"\n'
    )
    for variable in "AWS_ENDPOINT_URL", "STORAGE_EMULATOR_HOST":
        monkeypatch.setenv(variable, "http://127.0.0.1:9")
    command("compress raw:2024 vault:new --config=~/h.toml")
    monkeypatch.setenv("HYDROVAULT_CONFIG", "~/h.toml")
    command("decompress vault: ~/back")
    command(f"extract vault:new --start {START} --end 2024-01-01T00:00:01 -o raw:cut/a.wav")
    assert (home / "back/new" / NAME).read_bytes() == wav(SOUND)
    assert s3.get(f"{bucket}/cut/a.wav").startswith(b"RIFF")
    assert len(list(hydrovault.open("vault:new/").files())) == 1
    assert os.listdir() == []


def test_a_name_that_is_no_store_is_a_path_with_a_warning(home, caplog):
    settings = settings_of(home, '[stores]\nvault = "/v"\ns3 = "/s"')
    assert user_folder("./vault:a", settings).store.url == os.path.abspath("vault:a")
    assert user_folder("s3://bucket", settings).store.url == "s3://bucket"
    assert not caplog.text
    assert user_folder("valut:a", settings).store.url == os.path.abspath("valut:a")
    assert "name no store valut" in caplog.text
    with pytest.raises(InvalidRequestError, match="plain path"):
        user_location("vault:../a", settings)


def test_a_tilde_in_the_settings_is_the_home_folder(home, monkeypatch):
    monkeypatch.setenv("HYDROVAULT_STORES__B", "~/b")
    text = 'data = "~/data"\n[stores]\na = "~/a"\ng = {url = "gs://b", credentials_file = "~/k"}'
    settings = settings_of(home, text, ServerSettings)
    assert replace(settings, database="sqlite:///~/c").database_url() == f"sqlite:///{home}/c"
    stores = settings.store_specs()
    paths = settings.data, stores["a"].url, stores["b"].url, stores["g"].access.credentials_file
    assert list(map(str, paths)) == [f"{home}/{name}" for name in ("data", "a", "b", "k")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r'data = "D:\new"', "data: holds a control character.*single quotes"),
        (r'stores.a = "D:\raw\new"', "stores.a.url: holds a control character"),
        ('stores.a = {url = "gs://b", region = "x"}', "region is not for a store on Google Cloud"),
        ('stores.a = {url = "/a", anonymous = true}', "anonymous is not for a store that is not"),
        ('stores.a = {url = "s3://b", session_token = "x"}', "needs access_key"),
    ],
)
def test_wrong_settings_are_refused(home, text, words):
    with pytest.raises(InvalidRequestError, match=words):
        settings_of(home, text, ServerSettings)


def test_a_cold_class_is_warned_of(home, caplog):
    settings_of(home, 'stores.a = {url = "s3://b", storage_class = "GLACIER_IR"}')
    assert not caplog.text
    settings_of(home, 'stores.a = {url = "s3://b", storage_class = "DEEP_ARCHIVE"}')
    assert "GLACIER_IR can be read at once" in caplog.text


def test_a_command_prints_the_warnings_of_stores_as_its_own(home):
    (home / "h.toml").write_text('stores.a = {url = "s3://b", storage_class = "GLACIER"}')
    (home / "notes.txt").write_text("x")
    assert command("compress ~/notes.txt out --config ~/h.toml").startswith("warning: what is")


def test_no_secret_is_shown(home):
    keys = 'account_key = "hush", sas_token = "hush", connection_string = "hush"'
    settings = settings_of(home, f'stores.a = {{url = "az://b", {keys}}}')
    assert "hush" not in f"{settings!r} {settings.store_specs()!r}"
