"""Runs the containers' own commands and settings as plain processes, through a job.

Only hosts, ports and paths are replaced. PostgreSQL is the tests' own, since its image's start-up
script cannot be had without the image.
"""

import os
import re
import subprocess
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import botocore.session
import httpx
import psutil
import psycopg
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.deploy import files
from tests.support.programs import require
from tests.support.servers import free_port, kill_tree, postgres_server
from tests.support.service import Api, assert_problem
from tests.support.vault import NAME
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

SOURCE = wav(noise(50_000, 2))

_HOSTS = re.compile(
    rf"0\.0\.0\.0|{re.escape(files.POD_IP)}"
    r"|(?<=[/@=])(s3|postgres|scheduler|hydrovault-scheduler)(?=:\d|$)"
)
_PORTS = re.compile(r"(?<=[:=])(5432|8000|8080|8333|8786|8787|8888|9333)\b")


class Machine:
    """Stands in for the container engine. Everything is on 127.0.0.1 and under one folder."""

    def __init__(self, folder, resources):
        self.folder, self.processes, self._resources = folder, {}, resources
        self._ports = {"5432": resources.enter_context(postgres_server()).port}
        (folder / "data").mkdir()

    def local(self, text):
        text = _PORTS.sub(lambda match: str(self._port(match[0])), _HOSTS.sub("127.0.0.1", text))
        return re.sub("(^|(?<==))(/etc/hydrovault)?(?=/tls/|/data$)", str(self.folder), text)

    def start(self, name, container):
        with open(self.folder / f"{name}.log", "wb") as log:
            process = subprocess.Popen(**self._call(container), stdout=log, stderr=log)
        self.processes[name] = process
        self._resources.callback(kill_tree, process)

    def run(self, container):
        return subprocess.run(**self._call(container), capture_output=True, text=True)

    def wait_for(self, condition):
        def is_met():
            for name, process in self.processes.items():
                assert process.poll() is None, (self.folder / f"{name}.log").read_text()
            with suppress(httpx.TransportError, BotoCoreError, ClientError):
                return condition()

        return wait_for(is_met)

    def passes(self, probe):
        if isinstance(probe, str):
            return httpx.get(self.local(probe), trust_env=False).status_code == 200
        return self.run(files.Container(probe, {})).returncode == 0

    def listening_hosts(self):
        processes = [psutil.Process(process.pid) for process in self.processes.values()]
        return {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}

    def _port(self, stated):
        while stated not in self._ports:
            if (port := free_port()) not in self._ports.values():
                self._ports[stated] = port
        return self._ports[stated]

    def _call(self, container):
        program, *arguments = map(self.local, container.command)
        # Left to choose, a worker would ask the system for a route.
        if arguments[0] == "worker" and "--host=127.0.0.1" not in arguments:
            arguments.append("--host=127.0.0.1")
        environment = {name: self.local(value) for name, value in container.environment.items()}
        kept = {name: os.environ[name] for name in ("PATH", "AWS_EC2_METADATA_DISABLED")}
        return {
            "args": [require(program), *arguments],
            "env": kept | {"HOME": str(self.folder), "TMPDIR": str(self.folder)} | environment,
            "cwd": self.folder,
        }


@pytest.fixture
def machine(tmp_path_factory):
    """With the Compose file's database and S3 server, which the manifests leave to the operator."""
    containers = files.compose_containers()
    with ExitStack() as resources:
        machine = Machine(tmp_path_factory.mktemp("deploy"), resources)
        server = containers["s3"]
        machine.start("s3", replace(server, command=["weed", *server.command]))
        create_database(machine, containers["postgres"].environment)
        client = botocore.session.get_session().create_client(
            "s3",
            endpoint_url=machine.local("http://s3:8333"),
            aws_access_key_id=files.ENV_FILE["S3_ACCESS_KEY"],
            aws_secret_access_key=files.ENV_FILE["S3_SECRET_KEY"],
            config=Config(retries={"max_attempts": 0}),
        )
        machine.s3 = resources.enter_context(closing(client))
        yield machine


def create_database(machine, settings):
    url = machine.local("postgresql://test@postgres:5432/template1")
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE USER {POSTGRES_USER}".format(**settings))
        connection.execute("CREATE DATABASE {POSTGRES_DB} OWNER {POSTGRES_USER}".format(**settings))


def create_certificates(folder):
    """With the very commands that the operator is given."""
    guide = (files.DEPLOY.parent / "docs/guides/deploy.md").read_text().replace("\\\n", "")
    folder.mkdir()
    for command in re.findall(r"^openssl (req .*)", guide, re.MULTILINE):
        subprocess.run(
            [require("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
        )


def assert_serves(machine, containers, token_command):
    for name in ("scheduler", "worker"):
        machine.start(name, containers[name])
    created = machine.run(token_command)
    assert created.returncode == 0, created.stderr
    machine.start("api", containers["api"])
    machine.wait_for(
        lambda: machine.s3.put_object(Bucket="hydrovault", Key=f"raw/{NAME}", Body=SOURCE)
    )

    with Api(machine.local("http://0.0.0.0:8000")) as api:
        machine.wait_for(lambda: api.json("/readyz")["worker_slots"] == 1)
        probes = [probe for name in ("api", "scheduler") for probe in containers[name].probes]
        assert all(map(machine.passes, probes))
        assert_problem(api.get("/v1/jobs"), 401)
        api.headers["Authorization"] = f"Bearer {created.stdout.strip()}"
        job = api.run()
        assert job["status"] == "successful", api.items(job)
        (file,) = api.all("/v1/files")
        assert api.get(f"/v1/files/{file['id']}/content").content == SOURCE

    unsigned = httpx.get(machine.local(f"http://s3:8333/hydrovault/raw/{NAME}"), trust_env=False)
    assert unsigned.status_code == 403
    assert machine.listening_hosts() == {"127.0.0.1"}
    machine.processes["api"].terminate()
    assert machine.processes["api"].wait(containers["api"].grace_seconds) == 0


def test_the_compose_file_runs_a_job(machine):
    containers = files.compose_containers()
    assert_serves(machine, containers, containers["token"])


def test_the_manifests_run_a_job_over_tls(machine):
    containers = files.kubernetes_containers()
    create_certificates(machine.folder / "tls")
    command = ["hydrovault", "token", "create", "admin", "--scope=write"]
    assert_serves(machine, containers, replace(containers["admin"], command=command))
    assert re.search("Scheduler at: +tls://", (machine.folder / "scheduler.log").read_text())
    assert not machine.passes(f"http://{files.POD_IP}:8787/json/identity.json")
