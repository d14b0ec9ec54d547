"""A real S3 server and a real PostgreSQL, on loopback, for as long as a `with` block lasts."""

import json
import os
import random
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import botocore.session
import psutil
import psycopg
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.support.programs import require
from tests.support.relay import Relay
from tests.support.waiting import wait_for

BUCKET = "hydrovault"


def free_port():
    """Below the range for outgoing connections, also with the 10,000 that SeaweedFS adds."""
    while True:
        port = random.SystemRandom().randrange(11000, 21000)
        try:
            for taken in (port, port + 10000):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", taken))
        except OSError:
            continue
        return port


def kill_tree(process):
    """Ends a process that a test started, and its children."""
    try:
        family = [*psutil.Process(process.pid).children(recursive=True)]
    except psutil.NoSuchProcess:
        family = []
    process.kill()
    process.wait()
    for child in family:
        try:
            child.kill()
        except psutil.NoSuchProcess:
            continue


class S3Server:
    """The product reaches it through a relay, which counts requests. Tests go straight to it."""

    def __init__(self, port, relay):
        self.relay = relay
        self.direct_url = f"http://127.0.0.1:{port}"
        self.url = f"http://127.0.0.1:{relay.port}"
        self.client = botocore.session.get_session().create_client(
            "s3",
            endpoint_url=self.direct_url,
            config=Config(retries={"max_attempts": 0}),
        )

    def direct_environment(self):
        """For a process whose requests need not be counted."""
        return os.environ | {"AWS_ENDPOINT_URL": self.direct_url}

    def is_ready(self):
        try:
            if not self.client.list_buckets().get("Buckets"):
                self.client.create_bucket(Bucket=BUCKET)
            return self.put(f"s3://{BUCKET}/ready", bytes(5000))
        except (BotoCoreError, ClientError):
            return False

    def put(self, url, data):
        return self.client.put_object(Bucket=BUCKET, Key=_key(url), Body=data)

    def get(self, url):
        return self.client.get_object(Bucket=BUCKET, Key=_key(url))["Body"].read()

    def head(self, url):
        return self.client.head_object(Bucket=BUCKET, Key=_key(url))

    def keys(self, url):
        prefix = f"{_key(url)}/"
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        return [o["Key"].removeprefix(prefix) for page in pages for o in page.get("Contents", ())]

    @contextmanager
    def public(self):
        """Lets anyone list and read the bucket."""
        bucket = f"arn:aws:s3:::{BUCKET}"
        rule = {
            "Effect": "Allow",
            "Principal": "*",
            "Action": ["s3:ListBucket", "s3:GetObject"],
            "Resource": [bucket, f"{bucket}/*"],
        }
        policy = json.dumps({"Version": "2012-10-17", "Statement": [rule]})
        self.client.put_bucket_policy(Bucket=BUCKET, Policy=policy)
        try:
            yield
        finally:
            self.client.delete_bucket_policy(Bucket=BUCKET)

    def open_uploads(self, url):
        listing = self.client.list_multipart_uploads(Bucket=BUCKET, Prefix=_key(url))
        return listing.get("Uploads", [])


def _key(url):
    return url.removeprefix(f"s3://{BUCKET}/")


@contextmanager
def s3_server(folder):
    ports = set()
    while len(ports) < 4:
        ports.add(free_port())
    master, volume, filer, s3 = ports
    # SeaweedFS would otherwise listen on a public address and send telemetry.
    command = (
        f"server -dir={folder} -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false "
        f"-master.port={master} -volume.port={volume} -filer.port={filer} -s3 -s3.port={s3} "
        "-s3.port.iceberg=0 -s3.port.lance=0 -master.volumeSizeLimitMB=256 -volume.max=100 "
        "-volume.preStopSeconds=0"
    )
    with ExitStack() as resources:
        log = resources.enter_context(open(folder / "log", "wb"))
        process = subprocess.Popen([require("weed"), *command.split()], stdout=log, stderr=log)
        resources.callback(kill_tree, process)
        server = S3Server(s3, resources.enter_context(Relay(s3)))
        resources.callback(server.client.close)
        wait_for(server.is_ready)
        yield server


class PostgresServer:
    def __init__(self, port):
        self.port = port

    def new_database(self):
        name = f"test_{secrets.token_hex(4)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://test@127.0.0.1:{self.port}/{name}"


@contextmanager
def postgres_server():
    initdb = Path(require("initdb", *sorted(Path("/usr/lib/postgresql").glob("*/bin"))))
    user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [initdb.with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, capture_output=True)

        run("initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        run("pg_ctl", "-o", options, "-l", f"{folder}/log", "-w", "start")
        try:
            yield PostgresServer(port)
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
