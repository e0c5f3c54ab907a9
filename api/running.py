"""Running a job for a Python caller: its callback, Ctrl-C, and its result or error."""

import asyncio
import contextlib
import queue
import threading
from concurrent.futures import Future

from .common.errors import AgentError
from .launchers.job import Job, find_launcher
from .protocol.coordination.status import Status
from .protocol.history import Callback, Progress, asks_to_stop, check_callback
from .results.folder import prepare_folder, write_folder
from .results.result import Result


def run(job: Job, launcher: str, callback: Callback | None) -> Result:
    check_callback(callback)
    if job.out:
        prepare_folder(job.out)
    # The swarm gets a loop on a thread of its own, since a notebook's thread runs one already.
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    updates: queue.SimpleQueue[Progress | None] = queue.SimpleQueue()
    result: Future[Result] = Future()

    def work() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                result.set_result(runner.run(run_async(job, launcher, stop, updates.put)))
        except BaseException as error:
            result.set_exception(error)
        updates.put(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        for progress in iter(updates.get, None):
            if callback and asks_to_stop(callback(progress)):
                break
    except KeyboardInterrupt:
        pass
    finally:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(stop.set)
        thread.join()
    return result.result()


async def run_async(
    job: Job, launcher: str, stop: asyncio.Event, callback: Callback | None
) -> Result:
    latest = Status()

    def watch(status: Status) -> None:
        nonlocal latest
        progress = status.progress or (status.activity and status.activity.progress)
        is_new = (status.progress, status.activity) != (latest.progress, latest.activity)
        if callback and progress and is_new and asks_to_stop(callback(progress)):
            stop.set()
        latest = status

    result, traceback = await find_launcher(launcher)(job, stop, watch)
    if result.culprit is not None:
        raise AgentError(result.message, result.culprit, traceback)
    watch(latest.ended_with(result))
    answer = Result._of(result, latest.incidents)
    if job.out:
        write_folder(job.out, answer, latest)
    return answer
