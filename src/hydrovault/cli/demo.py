"""Runs `demo`: the main job on simulated data, through the real service and its routes."""

import io
import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from hydrovault.api.server import serving
from hydrovault.cli import terminal
from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.settings import ServerSettings, checked_settings
from hydrovault.simulate.cruise import write_cruise
from hydrovault.simulate.deployment import Deployment, write_deployment
from hydrovault.text import counted, format_bytes
from hydrovault.times import SECOND_NS, format_time, parse_time

_POLL_SECONDS = 0.05


def run_demo(
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    port: int | None = None,
    keep: Path | None = None,
) -> None:
    """Runs the demo.

    With a port, the service then stays up until it is stopped. Files in `keep` stay too.
    """
    tell = terminal.note if as_json else terminal.say
    if port is None:  # A service that ends in seconds needs no advice on tokens.
        logging.getLogger(serving.__module__).setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="hydrovault-demo-") as folder:
        data = Path(folder)
        raw = _new_folder(keep or data / "raw")
        given = {"port": port or 0, "data": data, "workers": workers, "scheduler": scheduler}
        # No variable is read, so that none can point the demo at real data.
        settings = checked_settings(ServerSettings, given | {"stores": {"raw": str(raw)}})
        deployment = write_deployment(raw)
        cruise = write_cruise(raw / "cruise")
        tell(f"Simulated an array with a gap in its recording: {deployment.signal}.")
        tell(f"Simulated a cruise with a multibeam and an echosounder: {len(cruise)} files.")
        with (
            serving(settings) as url,
            httpx.Client(base_url=url, timeout=60, trust_env=False) as http,
        ):
            tell(f"Started the service at {url}, on SQLite and Dask.")
            result = _Demo(http, raw, data / "restored", tell).run(deployment)
            if keep:
                tell(f"The simulated files stay in {keep}.")
            if as_json:
                terminal.say_json(result if port is None else result | {"url": url})
            if port is not None:
                gone = "archives" if keep else "data"
                tell(f"The console is at {url}/. Ctrl-C stops it and deletes the demo's {gone}.")
                terminal.wait_until_stopped()


def _new_folder(path: Path) -> Path:
    """Makes an empty folder.

    The demo archives all that is in it, and must replace none of a user's files.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise InvalidRequestError(f"{path} is not empty; give --keep a new folder")
    except OSError as error:
        raise InvalidRequestError(
            f"{path} cannot be made ({error.strerror}); choose another folder"
        ) from None
    return path.absolute()


@dataclass(frozen=True)
class _Demo:
    http: httpx.Client
    raw: Path
    restored: Path
    tell: Callable[[str], None]

    def run(self, deployment: Deployment) -> dict[str, Any]:
        job = self._job("compress", "raw", "archive")
        before, after = job["bytes_in"], job["bytes_out"]
        self.tell(f"POST /v1/jobs compressed {counted(job['counts']['successful'], 'file')}.")
        self._show_streams()
        self._fetch_across_the_gap(deployment)
        self._fetch_pings()
        self._job("decompress", "archive", "restored")
        self.tell(f"Restored {counted(self._compare(), 'file')}: every byte is the same.")
        self.tell(
            f"Saved {format_bytes(before - after)}: {format_bytes(before)} became "
            f"{format_bytes(after)}, {1 - after / before:.1%} less."
        )
        return {"files": job["counts"]["successful"], "bytes_in": before, "bytes_out": after}

    def _get(self, path: str, **query: str) -> httpx.Response:
        return self.http.get(path, params=query).raise_for_status()

    def _job(self, operation: str, source: str, target: str) -> Any:
        request = {"operation": operation, "source": {"store": source}, "target": {"store": target}}
        path = self.http.post("/v1/jobs", json=request).raise_for_status().headers["Location"]
        while (job := self._get(path).json())["status"] in ("accepted", "running"):
            time.sleep(_POLL_SECONDS)
        if job["status"] != "successful":
            failed = self._get(f"{path}/items", status="failed").json()["items"]
            raise HydrovaultError(failed[0]["error"] if failed else job["error"])
        return job

    def _show_streams(self) -> None:
        for stream in self._get("/v1/streams").json()["items"]:
            self.tell(f"Stream {stream['id']} has {stream['kind']}")
            for span in self._get(f"/v1/streams/{stream['id']}/availability").json()["items"]:
                self.tell(f"  from {span['start']} to {span['end']}")

    def _fetch_across_the_gap(self, deployment: Deployment) -> None:
        first_s, last_s = deployment.gap_s.start - 2, deployment.gap_s.stop + 2
        start, end = (format_time(deployment.start_ns + s * SECOND_NS) for s in (first_s, last_s))
        path = f"/v1/streams/{deployment.stream}/audio"
        response = self._get(path, start=start, end=end, format="npy")
        samples, rate_hz = np.load(io.BytesIO(response.content)), int(deployment.signal.rate_hz)
        if not np.array_equal(samples, deployment.samples[first_s * rate_hz : last_s * rate_hz]):
            raise HydrovaultError("the range differs from what was recorded; report this fault")
        self.tell(f"GET {path}?start={start}&end={end}")
        self.tell(
            f"  gave the {len(samples):,} samples exactly, "
            f"{int(response.headers['Hydrovault-Gap-Samples']):,} of them zeros for the gap."
        )

    def _fetch_pings(self) -> None:
        streams = self._get("/v1/streams").json()["items"]
        stream = next(stream for stream in streams if stream["id"].endswith(".kmall"))
        start_ns, end_ns = parse_time(stream["start"]), parse_time(stream["end"])
        quarter_ns = (end_ns - start_ns) // 4 // SECOND_NS * SECOND_NS
        start, end = format_time(start_ns + quarter_ns), format_time(start_ns + 3 * quarter_ns)
        path = f"/v1/streams/{stream['id']}/pings"
        response = self._get(path, start=start, end=end)
        self.tell(f"GET {path}?start={start}&end={end}")
        self.tell(
            f"  gave a .kmall file of {format_bytes(len(response.content))}, across two lines."
        )

    def _compare(self) -> int:
        sources = [path for path in self.raw.rglob("*") if path.is_file()]
        for source in sources:
            if source.read_bytes() != (self.restored / source.relative_to(self.raw)).read_bytes():
                raise HydrovaultError(f"{source.name} was not restored exactly; report this fault")
        return len(sources)
