"""After any history, the service, `hydrovault.open` and the commands tell of the same data."""

import contextlib
import io
import json
import os
import random
import tempfile
import warnings
from itertools import pairwise

import numpy as np
import pytest

import hydrovault
from hydrovault.cli.main import commands
from hydrovault.errors import HydrovaultError
from hydrovault.service.catalog import writer
from tests.support.service import running
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

STEPS = 12
SEEDS = int(os.environ.get("AGREEMENT_SEEDS", "3"))


def command(*arguments):
    """What a command prints under `--json`."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        commands.main([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


class History:
    def __init__(self, vault, api, seed):
        self.vault, self.api, self.chance = vault, api, random.Random(seed)
        self.deliveries = 0
        self.jobs = []

    def step(self):
        steps = [self.deliver] * 3
        if self.api.all("/v1/streams"):
            steps += [self.correct_stream, self.correct_file, self.move, self.rename, self.delete]
            steps += [self.correct_range, self.misfile, self.misfile, self.overwrite]
        self.chance.choice(steps)()
        wait_for(self.has_its_settings_everywhere)

    def has_its_settings_everywhere(self):
        self.api.service.corrections.finish_retiming()
        return not self.api.service.corrections.replicate()

    def streams(self):
        return self.api.all("/v1/streams")

    def deliver(self):
        """Files of an array or of a single recorder, in any order of time, and maybe lossy."""
        chance, self.deliveries = self.chance, self.deliveries + 1
        is_array, rate = chance.random() < 0.4, chance.choice([100] * 5 + [200])
        for second in chance.sample(range(0, 40, 4), chance.randint(1, 3)):
            names = [f"rec_20240101_0000{second:02}.wav"]
            if is_array:
                tags = chance.sample("123", chance.randint(1, 3))
                names = [f"AMAR7.{tag}.20240101T0000{second:02}Z.wav" for tag in tags]
            for name in names:
                count = int(rate * chance.choice([4, 4, 4, 3.5, 3.99, 6.5]))
                samples = noise(count, seed=chance.randrange(1000))
                self.vault.add(f"{self.deliveries}/{name}", wav(samples, rate))
        exact, lossy = {}, {"codec": "wave", "codec_options": {"loss": 2}}
        target = f"archive:{2000 + self.deliveries}"
        for options in chance.choice([[exact], [exact], [lossy], [exact, lossy], [lossy, exact]]):
            job = self.api.run(source=f"raw:{self.deliveries}", target=target, **options)
            assert job["status"] == "successful"
            self.jobs.append({"source": f"raw:{self.deliveries}", "target": target, **options})

    def overwrite(self):
        """Brings back what was deleted or moved away, and replaces the rest."""
        self.api.run(**self.chance.choice(self.jobs), overwrite=True)

    def patch(self, path, **changes):
        answer = self.api.patch(f"/v1/{path}", json=changes)
        assert answer.status_code == 200, answer.text

    def correct_stream(self):
        choices = {"offset": [0, 7.25, -3], "drift_ppm": [0, 900], "join_tolerance": [0, 0.6]}
        name = self.chance.choice(list(choices))
        stream = self.chance.choice(self.streams())["id"]
        self.patch(f"streams/{stream}", **{name: self.chance.choice(choices[name])})

    def correct_range(self):
        edges = [f"2024-01-01T00:00:{n:02}Z" for n in sorted(self.chance.sample(range(40), 3))]
        ranges = [
            {"start": start, "end": end, "offset": self.chance.choice([0, 9.5, -20])}
            | self.chance.choice([{}, {"drift_ppm": 700, "drift_origin": edges[0]}])
            for start, end in self.chance.sample(list(pairwise([None, *edges, None])), 2)
        ]
        self.patch(f"streams/{self.chance.choice(self.streams())['id']}", clock_ranges=ranges)

    def file(self):
        return self.chance.choice(self.api.all("/v1/files"))

    def correct_file(self):
        start = f"2024-01-01T00:00:{self.chance.randrange(50):02}.5Z"
        self.patch(f"files/{self.file()['id']}", start=start)

    def move(self):
        self.patch(f"files/{self.file()['id']}", stream=self.chance.choice(["bench", "rec"]))

    def objects(self):
        """An archive and its side files."""
        path = self.vault.archives / self.file()["archive"]["key"]
        return [each for each in path.parent.iterdir() if each.name.startswith(path.name)]

    def misfile(self):
        """Moves an archive on disk, mostly into another stream."""
        self.rename(self.chance.choice(["", "north", "south"]))

    def rename(self, site=""):
        self.deliveries += 1
        (folder := self.vault.archives / site / str(2000 + self.deliveries)).mkdir(parents=True)
        for path in self.objects():
            path.rename(folder / path.name)
        self.api.run("index", "archive", None)

    def delete(self):
        if len({file["archive"]["key"] for file in self.api.all("/v1/files")}) > 1:
            for path in self.objects():
                path.unlink()
            self.api.run("index", "archive", None)


def samples_or_refusal(read):
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            samples = read()
    except HydrovaultError as error:
        return type(error)
    return samples.shape, samples.tobytes()


def view(reader):
    """All that a reader tells."""
    told = {"streams": reader.streams()}
    told["files"] = [(f.archive_key, f.name, f.stream, f.start, f.end) for f in reader.files()]
    for stream in told["streams"]:
        for channel in None, *range(stream.channels):
            told[stream.id, channel] = reader.availability(stream, channel=channel)
        for span in told[stream.id, None]:
            told[stream.id, span] = samples_or_refusal(
                lambda: reader.audio(stream, span.start, span.end).samples  # noqa: B023
            )
    return told


def assert_agreement(vault, api, scratch):
    with hydrovault.Client(str(api.base_url)) as client:
        served = view(client)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        assert served == view(hydrovault.open(vault.archives))

    printed = command("info", vault.archives)["streams"]
    for stream in printed:
        assert stream.pop("spans") == api.all(f"/v1/streams/{stream['id']}/availability")
    assert printed == api.all("/v1/streams")
    for stream in served["streams"]:
        span = served[stream.id, None][-1]

        def extracted(stream=stream, span=span):
            flags = "--stream", stream.id, "--start", span.start, "--end", span.end
            command("extract", vault.archives, *flags, "-o", scratch / "range.npy")
            return np.load(scratch / "range.npy")

        assert samples_or_refusal(extracted) == served[stream.id, span]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_all_readers_agree_after_any_history(vault, database_url, tmp_path, seed, monkeypatch):
    monkeypatch.setattr(writer, "_RETIMED_AT_ONCE", 3)
    with running(vault, database=database_url) as api:
        history = History(vault, api, f"{seed} {database_url[:6]}")
        for step in range(STEPS):
            history.step()
            if step % 4 == 3:
                assert_agreement(vault, api, tmp_path)
    with running(vault, data=tempfile.mkdtemp(dir=tmp_path)) as rebuilt:
        rebuilt.run("index", "archive", None)
        wait_for(History(vault, rebuilt, seed).has_its_settings_everywhere)
        assert_agreement(vault, rebuilt, tmp_path)
