"""Holds the public interface to public.txt. docs/reference/releases.md says what is promised."""

from pathlib import Path

import pytest

from tests.interface import command_facts, python_facts, rest_facts
from tests.interface.facts import parse, show
from tests.support.commands import served
from tests.support.vault import NAME, Vault
from tests.support.wavs import noise, wav

PROMISED = parse((Path(__file__).parent / "public.txt").read_text())


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    vault = Vault(folder := tmp_path_factory.mktemp("interface"))
    vault.add(NAME, wav(noise(16_000)))
    stores = (f"--store=raw={vault.raw}", f"--store=archive={vault.archives}")
    with served("--data", folder / "data", "--workers=1", *stores) as api:
        return [
            *python_facts.names(),
            *python_facts.codecs(),
            *python_facts.sonar_arrays(Vault(folder / "sonar")),
            *python_facts.settings(),
            *command_facts.flags(),
            *command_facts.exit_statuses(),
            *command_facts.printed_keys(vault, api),
            *rest_facts.routes(api),
            *rest_facts.routes_outside_the_schema(),
            *rest_facts.metrics(api),
        ]


def test_nothing_that_was_promised_is_removed_or_changed(offered):
    if lost := [fact for fact in PROMISED if fact not in offered]:
        pytest.fail(
            "Users' programs rely on these, and they are gone or have changed. Keep them working, "
            f"and put what is new beside them. Do not edit public.txt to pass.\n\n{show(lost)}",
            pytrace=False,
        )


def test_every_addition_is_promised_on_purpose(offered):
    if added := [fact for fact in offered if fact not in PROMISED]:
        pytest.fail(
            "These are new, and once released can never be taken back. If they are meant to be "
            f"public, document them and add them to tests/interface/public.txt.\n\n{show(added)}",
            pytrace=False,
        )
