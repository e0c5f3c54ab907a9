"""The `processes` launcher: every party a process on this machine.

They talk over Unix sockets in a folder that only this user can enter, so other users of the
machine can neither listen nor send, and no port or key is needed.
"""

import asyncio
import contextlib
import os
import pickle
import queue
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Self

from ..coordinator.server import CoordinatorConfig
from ..protocol.roster import IPC
from ..protocol.status import ResultRecord
from .cores import cores, thread_variables
from .job import Job, Watcher
from .parties import Exited, Notify, PartyEvent
from .supervisor import Supervisor, pickled

LONGEST_SOCKET_FOLDER = 70
# If the launcher has needed one of these, so will every agent.
HEAVY_MODULES = ("scipy.sparse", "highspy")


class LocalBackend:
    def __init__(self, agents: int) -> None:
        self.events: asyncio.Queue[tuple[int, PartyEvent]] = asyncio.Queue()
        self.loop = asyncio.get_running_loop()
        is_short = len(tempfile.gettempdir()) < LONGEST_SOCKET_FOLDER - 20
        self.folder = tempfile.mkdtemp(prefix="wolfepack-", dir=None if is_short else "/tmp")
        self.config = CoordinatorConfig(f"{IPC}{self.folder}/coordinator", stay=True)
        threads = thread_variables(cores() // agents, os.environ)
        path = os.pathsep.join(entry or os.getcwd() for entry in sys.path)
        self.socket, theirs = socket.socketpair()
        program = f"from {__package__}.forkserver import main; main()"
        with theirs:
            self.forkserver = subprocess.Popen(
                [sys.executable, "-P", "-c", program, str(theirs.fileno()), self.folder],
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a cost prints must not mix with the result.
                pass_fds=[theirs.fileno()],
                # One heap, so that what libzmq's thread frees is there for NumPy to use.
                env={"MALLOC_ARENA_MAX": "1", **os.environ, **threads, "PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C is for the launcher alone.
            )
        self.connection = Connection(os.dup(self.socket.fileno()))
        self.orders: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self.threads = [threading.Thread(target=f, daemon=True) for f in (self._write, self._read)]
        for thread in self.threads:
            thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.orders.put(None)
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        for thread in self.threads:
            thread.join()
        self.connection.close()
        self.socket.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.forkserver.wait(2)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.forkserver.pid, signal.SIGKILL)  # Whatever a cost may have started.
        self.forkserver.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        return {"coordinator": self.config.listen, "listen": f"{IPC}{self.folder}/{ticket}"}

    def preload(self, modules: list[str]) -> None:
        self.orders.put(("preload", modules))

    def start(self, ticket: int, work: Callable[[Notify], None]) -> None:
        self.orders.put(("start", ticket, pickled(work)))

    def signal(self, ticket: int, number: int) -> None:
        self.orders.put(("signal", ticket, number))

    def _write(self) -> None:
        with contextlib.suppress(OSError):
            for order in iter(self.orders.get, None):
                self.connection.send(order)

    def _read(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            with contextlib.suppress(EOFError, OSError):
                while True:
                    ticket, pickled_event = self.connection.recv()
                    event = ticket, pickle.loads(pickled_event)
                    self.loop.call_soon_threadsafe(self.events.put_nowait, event)
            self.loop.call_soon_threadsafe(self.events.put_nowait, (Supervisor.EVERYONE, Exited(1)))


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    with LocalBackend(job.settings.agents) as backend:
        backend.preload([module for module in HEAVY_MODULES if module in sys.modules])
        return await Supervisor(job, backend, watch).run(stop)
