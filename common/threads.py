"""Work beside an event loop: blocking calls, and calls that repeat."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def pending() -> Future[T]:
    """A future for another thread to complete, which those who wait for it cannot cancel."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    return future


def in_thread(function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
    """Like `asyncio.to_thread`, but a call that hangs does not keep the process from exiting."""
    future: Future[T] = pending()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(future)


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
