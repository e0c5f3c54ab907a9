"""The one clean, preloaded process that all of a launcher's parties are forked from.

It has no thread and no ZeroMQ context, so it is safe to fork, and its children share its imports.
It obeys its parent over a private socket. When that closes, for whatever reason, it kills its
children and removes their sockets. Pickles pass only between these processes, never a network.
"""

import contextlib
import gc
import importlib
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

from .parties import Exited, PartyEvent, Refused, allow_many_sockets


class ForkServer:
    def __init__(self, parent: Connection) -> None:
        self.parent = parent
        self.children: dict[Connection, tuple[int, int]] = {}  # each one's ticket and process id

    def serve(self) -> None:
        while True:
            for connection in wait([self.parent, *self.children]):
                assert isinstance(connection, Connection)
                if connection is self.parent:
                    order, *arguments = self.parent.recv()
                    getattr(self, order)(*arguments)
                else:
                    self._relay(connection)

    def preload(self, modules: list[str]) -> None:
        for module in modules:
            importlib.import_module(module)
        gc.freeze()  # Or a child's collector would write to, and so copy, every shared page.

    def start(self, ticket: int, work: bytearray) -> None:
        ours, theirs = Pipe()
        if pid := os.fork():
            theirs.close()
            self.children[ours] = ticket, pid
            return
        for connection in (ours, self.parent, *self.children):
            connection.close()
        _live(work, theirs)

    def signal(self, ticket: int, number: int) -> None:
        for each, pid in self.children.values():
            if each == ticket:
                os.kill(pid, number)

    def end_all(self) -> None:
        for _, pid in self.children.values():
            os.kill(pid, signal.SIGKILL)
        for _, pid in self.children.values():
            os.waitpid(pid, 0)

    def _relay(self, child: Connection) -> None:
        ticket, pid = self.children[child]
        try:
            event = child.recv_bytes()
        except (EOFError, OSError):
            del self.children[child]
            child.close()
            event = pickle.dumps(Exited(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
        self.parent.send((ticket, event))


def _live(work: bytearray, forkserver: Connection) -> NoReturn:
    sending = threading.Lock()

    def notify(event: PartyEvent) -> None:
        with sending:
            forkserver.send(event)

    def end_with_the_forkserver() -> None:
        wait([forkserver])
        os._exit(1)

    code = 0
    try:
        threading.Thread(target=end_with_the_forkserver, daemon=True).start()
        try:
            function: Any = pickle.loads(work)
            work.clear()  # It holds a second copy of the agent's data.
        except Exception as error:
            notify(Refused(f"a cost or the set cannot be rebuilt in an agent's process: {error!r}"))
        else:
            function(notify)
    except BaseException:
        traceback.print_exc()
        code = 1
    finally:
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        os._exit(code)


def main() -> NoReturn:
    descriptor, folder = sys.argv[1:]
    allow_many_sockets()
    forkserver = ForkServer(Connection(int(descriptor)))
    try:
        with contextlib.suppress(EOFError, OSError):
            forkserver.serve()
    finally:
        forkserver.end_all()
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
