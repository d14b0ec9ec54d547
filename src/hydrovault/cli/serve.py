"""Runs `serve`."""

import json
import logging
from contextlib import suppress

from hydrovault.api.server import serving
from hydrovault.cli import terminal
from hydrovault.service.logs import log_fields, log_to_standard_error
from hydrovault.settings import ServerSettings
from hydrovault.stores.retry import hurry_reads
from hydrovault.workers.engine.allocator import freeze_heap

_log = logging.getLogger(__name__)


def serve_until_stopped(settings: ServerSettings, as_json: bool, index: bool) -> None:
    log_to_standard_error()
    hurry_reads()
    stores = {name: spec.url for name, spec in settings.store_specs().items()}
    with suppress(KeyboardInterrupt), serving(settings, index=index) as url:
        freeze_heap()
        if as_json:
            print(json.dumps({"url": url, "stores": stores}), flush=True)
        _log.info("serving at %s", url, extra=log_fields(stores=stores))
        terminal.wait_until_stopped()
