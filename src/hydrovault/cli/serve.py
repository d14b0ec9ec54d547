"""Runs `serve`."""

import json
import logging
import signal
from contextlib import suppress

from hydrovault.api.server import serving
from hydrovault.cli import console
from hydrovault.service.settings import Settings


def serve_until_stopped(settings: Settings, as_json: bool) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for name in ("hydrovault", "uvicorn.access"):
        logging.getLogger(name).setLevel(logging.INFO)
    stores = {name: spec.url for name, spec in settings.store_specs().items()}
    with suppress(KeyboardInterrupt), serving(settings) as url:
        if as_json:
            print(json.dumps({"url": url, "stores": stores}), flush=True)
        console.note(f"Hydrovault is serving at {url}")
        for name, store_url in stores.items():
            console.note(f"  store {name}: {store_url}")
        while True:
            signal.pause()
