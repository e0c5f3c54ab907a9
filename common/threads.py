"""Work beside an event loop: blocking calls, and calls that repeat."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

T = TypeVar("T")
GLANCE = 0.02  # seconds between two looks at whether to go on waiting for a deputy


def pending() -> Future[T]:
    """A future for another thread to complete, which those who wait for it cannot cancel."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    return future


def _complete(future: Future[T], function: Callable[..., T], *arguments: object) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)


def in_thread(function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
    """Like `asyncio.to_thread`, but a call that hangs does not keep the process from exiting."""
    future: Future[T] = pending()
    threading.Thread(target=_complete, args=(future, function, *arguments), daemon=True).start()
    return asyncio.wrap_future(future)


class Deputy(Generic[T]):
    """A thread that makes one call after another, so that its owner can leave one that hangs."""

    def __init__(self) -> None:
        self.calls = queue.SimpleQueue[tuple[Future[T], Callable[[], T]] | None]()
        threading.Thread(target=self._serve, daemon=True).start()

    def call(self, function: Callable[[], T], gives_up: Callable[[], bool]) -> T | None:
        """Returns None if `gives_up` does first. Then the deputy must be closed."""
        future: Future[T] = pending()
        self.calls.put((future, function))
        while not wait([future], GLANCE).done:
            if gives_up():
                return None
        return future.result()

    def close(self) -> None:
        self.calls.put(None)

    def _serve(self) -> None:
        for call in iter(self.calls.get, None):
            _complete(*call)


@contextlib.contextmanager
def repeating(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on the running loop at this interval, for as long as the block lasts."""

    async def repeat() -> None:
        while True:
            await asyncio.sleep(seconds)
            action()

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()
