"""Warnings by kind: in a command's summary, and in a job's record."""

import pickle

import pytest

from hydrovault.cli.job_warnings import JobWarnings
from hydrovault.service.db.tables import JobRow
from hydrovault.service.queue import states
from hydrovault.warning_kinds import WarningKind, kind_of, kinds_of
from hydrovault.workers.results import Warnings
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.vault import NAME
from tests.support.wavs import noise, wav

SOUND = wav(noise(8000))


@pytest.mark.parametrize(
    ("name", "data", "options", "kind"),
    [
        ("untimed.wav", SOUND, {}, "no_time"),
        (NAME, b"no audio at all", {}, "no_time"),
        (NAME, SOUND[:-100], {}, "content"),
        (NAME, SOUND, {"pattern": "x%Y%m%d"}, "time"),
    ],
    ids=["no time", "no audio", "cut", "misfit"],
)
def test_each_stage_gives_its_kind(vault, name, data, options, kind):
    vault.add(name, data)
    (result,) = vault.compress(**options)
    assert kinds_of(result.warnings) == [kind]


def test_a_kind_outlasts_escaping_and_the_way_from_a_worker():
    (warning,) = pickle.loads(pickle.dumps(Warnings(WarningKind.TIME.of("a\x1b")).all()))
    assert (warning, kind_of(warning), kind_of("plain")) == ("a\\x1b", "time", "other")


def test_warnings_that_differ_only_in_numbers_are_one_line():
    warnings = JobWarnings()
    for number in range(1500):
        warnings.add_item(f"f{number}", [f"it lacks {number:,} bytes"])
    warnings.add_item("odd", ["it is odd"])
    assert list(warnings.lines()) == [
        "f0: it lacks 0 bytes (1,500 files like this: also f1, f2, ...)",
        "odd: it is odd",
    ]


@pytest.mark.slow
def test_a_command_counts_them_and_prints_each_once(vault):
    for name in "abcde":
        vault.add(f"{name}.wav", SOUND)
    for second in "01":
        vault.add(f"rec_20240101_00000{second}.wav", wav(noise(80_000)))
    printed = hydrovault("compress", vault.raw, vault.archives, "--dry-run")
    assert "Warnings: 5 no_time, 1 overlap." in printed.stdout
    assert printed.stderr.count("no start time") == printed.stderr.count("5 files like this") == 1
    summary = hydrovault_json("compress", vault.raw, vault.archives)
    assert summary["warning_counts"] == {"no_time": 5, "overlap": 1}
    assert summary["warning_kinds"] == ["overlap"]
    assert summary["items"][0]["warning_kinds"] == ["no_time"]


def test_an_item_that_runs_again_counts_once():
    job = JobRow(warned_items={})
    kinds = states.warn_of_item(job, [WarningKind.TIME.of("a"), WarningKind.TIME.of("b")], "")
    assert job.warned_items == {"time": 1}
    states.warn_of_item(job, [WarningKind.CODEC.of("c")], kinds)
    assert job.warned_items == {"codec": 1}
