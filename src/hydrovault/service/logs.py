"""Logs as one JSON object a line, with the id of the request or job that each belongs to."""

import json
import logging
from contextvars import ContextVar

from hydrovault.times import SECOND_NS, format_time

_DASK = ("distributed", "tornado")

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def log_fields(**fields: object) -> dict[str, object]:
    """Fields to add to a line, in the form of a logger's `extra`."""
    return {"fields": fields}


class JsonFormatter(logging.Formatter):
    """Writes a record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_time(round(record.created * 1000) * SECOND_NS // 1000),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        return json.dumps({key: value for key, value in line.items() if value is not None})


def log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("hydrovault").setLevel(logging.INFO)
    # Dask prints in a format of its own unless its handlers are taken away.
    for name in [name for name in logging.root.manager.loggerDict if name.startswith(_DASK)]:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
    logging.getLogger("distributed").setLevel(logging.WARNING)
