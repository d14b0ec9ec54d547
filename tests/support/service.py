"""The real service on a real port, and a client with the habits of these tests."""

import io
import socket
from contextlib import closing, contextmanager

import httpx
import numpy as np

from hydrovault.api.server import serving_routes
from hydrovault.service.service import Service
from hydrovault.settings import ServerSettings, load_settings
from hydrovault.workers.engine.base import ThreadEngine
from tests.support.waiting import wait_for


class Api(httpx.Client):
    def __init__(self, url, **arguments):
        super().__init__(base_url=url, timeout=60, trust_env=False, **arguments)

    def json(self, path, **query):
        answer = self.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def all(self, path, **query):
        """Every item of a list, through all of its pages."""
        page = self.json(path, **query)
        return page["items"] + (
            self.all(path, **query | {"cursor": page["next"]}) if page["next"] else []
        )

    def submit(self, operation="compress", source="raw", target="archive", **options):
        answer = self.post("/v1/jobs", json=job_request(operation, source, target, **options))
        assert answer.status_code == 201, answer.text
        return answer.json()

    def wait(self, job, seconds=90):
        def ended():
            state = self.json(f"/v1/jobs/{job['id']}")
            return state["status"] not in ("accepted", "running") and state

        return wait_for(ended, seconds)

    def run(self, *arguments, **options):
        return self.wait(self.submit(*arguments, **options))

    def items(self, job, **query):
        return self.all(f"/v1/jobs/{job['id']}/items", **query)

    def audio(self, stream, start, end, **query):
        return self.get(f"/v1/streams/{stream}/audio", params={"start": start, "end": end, **query})

    def samples(self, *arguments, **query):
        answer = self.audio(*arguments, format="npy", **query)
        assert answer.status_code == 200, answer.text
        return np.load(io.BytesIO(answer.content))


def job_request(operation="compress", source="raw", target="archive", **options):
    """A location is `store` or `store:prefix`."""

    def location(text):
        store, _, prefix = text.partition(":")
        return {"store": store, "prefix": prefix}

    target = {"target": location(target)} if target else {}
    return {"operation": operation, "source": location(source), **target, "options": options}


def assert_problem(answer, status, text=""):
    assert answer.status_code == status, answer.text
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert answer.json()["status"] == status
    assert text in answer.json()["detail"]


def vault_settings(vault, **settings):
    stores = {"raw": vault.raw, "archive": vault.archives, "restored": vault.restored}
    stores = {name: str(path) for name, path in stores.items()} | settings.pop("stores", {})
    return load_settings(
        ServerSettings,
        **{"data": vault.raw.parent / "data", "stores": stores, "drain_seconds": 0} | settings,
    )


@contextmanager
def running(vault, start_engine=lambda: ThreadEngine(2), **settings):
    """Serves a vault's folders. Tasks run in threads, where a test can reach into them."""
    with (
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener,
        closing(Service(vault_settings(vault, **settings), start_engine)) as service,
    ):
        listener.bind(("127.0.0.1", 0))
        with serving_routes(service, listener) as url, Api(url) as api:
            api.service = service
            yield api
