"""The one logger. A library call leaves it to the program to say where its lines go."""

import logging
from collections.abc import Callable

log = logging.getLogger("wolfepack")


def send_log_to(write: Callable[[logging.LogRecord], None], level: int) -> None:
    forwarder = logging.Handler()
    forwarder.emit = write  # type: ignore[assignment]
    log.handlers, log.propagate = [forwarder], False
    log.setLevel(level)
