"""The one logger. A library call leaves it to the program to say where its lines go."""

import logging
from collections.abc import Callable

log = logging.getLogger("wolfepack")


class _Forwarder(logging.Handler):
    write: Callable[[logging.LogRecord], None]

    def emit(self, record: logging.LogRecord) -> None:
        self.write(record)


def send_log_to(write: Callable[[logging.LogRecord], None], level: int) -> None:
    forwarder = _Forwarder()
    forwarder.write, log.handlers, log.propagate = write, [forwarder], False
    log.setLevel(level)
