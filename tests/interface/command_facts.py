"""The facts of the commands: their flags, exit statuses, and the keys that `--json` prints."""

import json

import click
from click.testing import CliRunner

from hydrovault.cli import terminal
from hydrovault.cli.main import commands
from tests.interface.facts import section
from tests.support.vault import NAME, START

# Their keys are the user's own, or names of codecs.
_OPEN_TABLES = ("metadata", "stores", "unsuitable", "codec_options")

# Release 1.0 required these. Making them optional breaks no caller, so their heading stays.
_ONCE_REQUIRED = {"hydrovault extract": ("--start", "--end")}


def flags(command=commands, name="hydrovault"):
    usage, lines = [name], []
    for parameter in command.params:
        facts = parameter.to_info_dict()
        if isinstance(parameter, click.Argument):
            label = parameter.metavar or parameter.name.upper()
            usage.append(label)
        else:
            label = max(parameter.opts, key=len)
            if parameter.required or label in _ONCE_REQUIRED.get(name, ()):
                usage.append(f"{label} VALUE")
            lines += [_flag(spelling, facts) for spelling in parameter.opts]
        lines += [f"{label} takes {choice}" for choice in facts["type"].get("choices", ())]
    yield from section(" ".join(usage), lines)
    for word, below in sorted(getattr(command, "commands", {}).items()):
        yield from flags(below, f"{name} {word}")


def _flag(spelling, facts):
    if facts["is_flag"]:
        return spelling
    notes = ["repeatable"] * facts["multiple"]
    notes += [f"or {facts['envvar']}"] * bool(facts["envvar"])
    notes += [f"default {facts['default']}"] * isinstance(facts["default"], str | int)
    return ", ".join([f"{spelling} VALUE", *notes])


def exit_statuses():
    statuses = {name: getattr(terminal, name) for name in ("FAILED", "WRONG_CALL", "INTERRUPTED")}
    return section("exit status", [f"{code} {name.lower()}" for name, code in statuses.items()])


def printed_keys(vault, api):
    """From real runs, on a vault that holds one WAV file and that `api` serves."""
    folder, url = vault.raw.parent, ("--url", api.base_url)
    extract = ("extract", vault.archives, "--start", START, "--end", "2024-01-01T00:00:01", "-o")
    job = api.run()["id"]
    runs = {
        "compress (decompress, verify)": ("compress", vault.raw, folder / "again"),
        "ls": ("ls", vault.archives),
        "info": ("info", vault.archives),
        "extract (audio)": (*extract, folder / "a.wav"),
        "extract (pings or a picture)": (*extract, folder / "a.png"),
        "analyze": ("analyze", vault.raw / NAME, "--codec", "auto"),
        "jobs show (submit, wait, cancel, retry)": ("jobs", "show", job, *url),
        "jobs list": ("jobs", "list", *url),
        "jobs items": ("jobs", "items", job, *url),
        "token create": ("token", "create", "a", "--data", folder / "tokens"),
        "token list": ("token", "list", "--data", folder / "tokens"),
    }
    printed = {name: _run(*arguments) for name, arguments in runs.items()}
    token = printed["token create"]["id"]
    printed["token revoke"] = _run("token", "revoke", token, "--data", folder / "tokens")
    printed["serve"] = api.announcement
    for name, result in printed.items():
        yield from section(f"--json of {name}", dict.fromkeys(_keys(result)))


def _run(*arguments):
    done = CliRunner().invoke(commands, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def _keys(value, path=""):
    if isinstance(value, list):
        for entry in value:
            yield from _keys(entry, f"{path}[]")
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield (inner := f"{path}.{key}".removeprefix("."))
            if key not in _OPEN_TABLES:
                yield from _keys(entry, inner)
