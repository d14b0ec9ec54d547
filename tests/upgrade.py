"""Checks that what an earlier release stored gives the same answers now.

    python -m tests.upgrade COMMIT FOLDER

It builds that commit, and has it archive FOLDER's recordings: once on SQLite, and once on
PostgreSQL. This checkout then takes over each catalog, and is asked all that the other was asked.
It compiles the kernels, which takes too long for the test suite.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from hydrovault.times import SECOND_NS, format_time, parse_time
from tests.distribution import CHECKOUT, PIP
from tests.frozen import observing
from tests.support.commands import hydrovault, served
from tests.support.servers import postgres_server
from tests.support.vault import files_in

_RANGE_NS = 20 * SECOND_NS


def installed(commit):
    """The environment in which `python -m hydrovault` is that commit's. The build is kept."""
    packages = CHECKOUT / "build/upgrade" / commit
    if not packages.exists():
        with tempfile.NamedTemporaryFile(suffix=".tar") as source:
            subprocess.check_call(["git", "archive", commit], cwd=CHECKOUT, stdout=source)
            options = ("--no-deps", "--no-build-isolation", "--target", packages)
            subprocess.check_call([*PIP, "install", *options, source.name])
    environment = os.environ | {"PYTHONPATH": str(packages)}
    asked = [sys.executable, "-c", "import hydrovault; print(hydrovault.__file__)"]
    assert subprocess.check_output(asked, env=environment, text=True).startswith(str(packages))
    return environment


def questions(api):
    """Each job, file and stream, and the start of each stretch of data."""
    yield from (f"/v1/jobs/{job['id']}" for job in api.all("/v1/jobs"))
    for file in api.all("/v1/files"):
        yield from (f"/v1/files/{file['id']}", f"/v1/files/{file['id']}/content")
    for stream in api.all("/v1/streams"):
        yield from (path := f"/v1/streams/{stream['id']}", f"{path}/availability")
        for span in api.all(f"{path}/availability"):
            end = format_time(min(parse_time(span["end"]), parse_time(span["start"]) + _RANGE_NS))
            route = "audio" if stream["kind"] == "audio" else "pings"
            yield f"{path}/{route}?start={span['start']}&end={end}"


def answers(api, paths):
    def answer(path):
        response = api.get(path)
        if response.status_code != 200:
            return response.status_code
        is_json = response.headers["Content-Type"] == "application/json"
        return response.json() if is_json else observing.digest(response.content)

    return {path: answer(path) for path in paths}


def differences(old_release, folder, archives, database):
    archives.mkdir()
    flags = (f"--store=raw={folder}", f"--store=archive={archives}", f"--database={database}")
    options = {"cwd": archives.parent, "stderr": subprocess.DEVNULL}
    with served(*flags, env=old_release, **options) as api:
        assert api.wait(api.submit(), 600)["status"] == "successful"
        audio = next(each for each in api.all("/v1/streams") if each["kind"] == "audio")
        correction = {"offset": 1.5, "metadata": {"site": "north"}}
        api.patch(f"/v1/streams/{audio['id']}", json=correction).raise_for_status()
        then = answers(api, list(questions(api)))
    with served(*flags, **options) as api:
        now = observing.known_part(answers(api, then), then)
        assert api.wait(api.submit("verify", "archive", None), 600)["status"] == "successful"
    hydrovault("decompress", archives, restored := archives.with_suffix(".restored"))
    assert files_in(restored) == files_in(folder)
    print(f"{archives.name}: all files came back, and {len(then)} answers were compared.")
    return [
        f"{path}\n  was {then[path]}\n  is  {now[path]}" for path in then if now[path] != then[path]
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("commit")
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, postgres_server() as postgres:
        old_release, scratch = installed(arguments.commit), Path(name)
        databases = {
            "sqlite": f"sqlite:///{scratch}/catalog",
            "postgresql": postgres.new_database(),
        }
        changed = [
            line
            for kind, url in databases.items()
            for line in differences(old_release, arguments.folder, scratch / kind, url)
        ]
    sys.exit("\n".join(changed) or None)


if __name__ == "__main__":
    main()
