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
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any, Self

from ..common.files import socket_folder
from ..coordinator.server import CoordinatorConfig
from ..protocol.coordination.status import ResultRecord
from ..protocol.roster import IPC
from .cores import cores, thread_variables
from .forkserver import command, kill_group
from .job import Job, Watcher
from .parties import Exited, Notify, PartyEvent
from .supervisor import Supervisor, pickled

# If the launcher has needed one of these, so will every agent.
HEAVY_MODULES = ("cloudpickle", "scipy.sparse", "highspy")
MASKS_MODULE = "cryptography.hazmat.backends.openssl"  # It loads most of what masks need.
LARGE_ARRAY = 1 << 20  # bytes


class LocalBackend:
    def __init__(self, agents: int, environment: Mapping[str, str] = os.environ) -> None:
        """`agents` is how many share this machine, and `environment` what they start with."""
        self.events: asyncio.Queue[tuple[int, PartyEvent]] = asyncio.Queue()
        self.loop = asyncio.get_running_loop()
        self.folder = socket_folder()
        self.config = CoordinatorConfig(f"{IPC}{self.folder}/coordinator", stay=True)
        threads = thread_variables(cores() // agents, environment)
        path = os.pathsep.join(entry or os.getcwd() for entry in sys.path)
        self.socket, theirs = socket.socketpair()
        # Apple's libraries, which NumPy loads, do not work in a forked process.
        how = "spawn" if sys.platform == "darwin" else "fork"
        with theirs:
            self.forkserver = subprocess.Popen(
                command("main", theirs.fileno(), how, self.folder),
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a cost prints must not mix with the result.
                pass_fds=[theirs.fileno()],
                # One heap, so that what libzmq's thread frees is there for NumPy to use.
                env={"MALLOC_ARENA_MAX": "1", **environment, **threads, "PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C is for the launcher alone.
            )
        self.connection = Connection(os.dup(self.socket.fileno()))
        self.orders: queue.SimpleQueue[tuple[Any, ...] | memoryview | None] = queue.SimpleQueue()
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
        self.forkserver.kill()
        self.forkserver.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        return {"coordinator": self.config.listen, "listen": f"{IPC}{self.folder}/{ticket}"}

    def start(self, ticket: int, work: Callable[[Notify], None]) -> None:
        """Large arrays are sent from where they lie. A message would be copied five times over."""
        arrays: list[memoryview] = []

        def sends_apart(buffer: pickle.PickleBuffer) -> bool:
            if is_large := buffer.raw().nbytes > LARGE_ARRAY:
                arrays.append(buffer.raw())
            return is_large

        self.start_pickled(ticket, [memoryview(pickled(work, sends_apart)), *arrays])

    def start_pickled(self, ticket: int, parts: list[memoryview]) -> None:
        """`parts` are the work's pickle, and then the arrays that it leaves out."""
        self.orders.put(("start", ticket, list(map(len, parts))))
        for part in parts:
            self.orders.put(part)

    def signal(self, ticket: int, number: int) -> None:
        self.orders.put(("signal", ticket, number))

    def _write(self) -> None:
        with contextlib.suppress(OSError):
            for order in iter(self.orders.get, None):
                if isinstance(order, memoryview):
                    self.socket.sendall(order)
                else:
                    self.connection.send(order)

    def _read(self) -> None:
        living: dict[int, int] = {}  # the process id that holds each ticket
        with contextlib.suppress(EOFError, OSError):
            while True:
                ticket, news = self.connection.recv()
                if isinstance(news, int):
                    living[ticket] = news
                    continue
                if isinstance(event := pickle.loads(news), Exited):
                    del living[ticket]
                self._tell(ticket, event)
        for pid in living.values():
            kill_group(pid)  # The fork server may be dead, and the party too busy to notice.
        self._tell(Supervisor.EVERYONE, Exited(1))

    def _tell(self, ticket: int, event: PartyEvent) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self.loop.call_soon_threadsafe(self.events.put_nowait, (ticket, event))


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    with LocalBackend(job.settings.agents) as backend:
        modules = [name for name in HEAVY_MODULES if name in sys.modules] + [*job.modules]
        backend.orders.put(("preload", modules + [MASKS_MODULE] * job.settings.private))
        return await Supervisor(job, backend, watch).run(stop)
