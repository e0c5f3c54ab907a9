"""The one clean, preloaded process that all of a launcher's parties are forked from.

It has no thread and no ZeroMQ context, so it is safe to fork, and its children share its imports.
Where even that is unsafe, it spawns a new interpreter for each. It obeys its parent over a private
socket. When that closes, for whatever reason, it kills its children and removes their sockets.
Pickles pass only between these processes, never a network.

Each party leads a process group, which holds whatever its cost starts. The group is killed when
the party ends. If this process dies first, the launcher and the party each see to that.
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
from typing import Any, NoReturn, TypeAlias

from .parties import Exited, PartyEvent, Refused, allow_many_sockets

Work: TypeAlias = list[bytearray]  # a pickle, and the memory of the large arrays that it leaves out


def command(function: str, *arguments: object) -> list[str]:
    """The command that calls a function of this module in a new interpreter."""
    # Imports make no garbage, and looking for some would take an eighth of their time.
    imports = f"import gc; gc.disable(); from {__name__} import {function}; gc.freeze()"
    program = f"{imports}; gc.enable(); {function}()"
    return [sys.executable, "-P", "-c", program, *map(str, arguments)]


def kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS, if all are zombies
        os.killpg(leader, signal.SIGKILL)


class ForkServer:
    def __init__(self, parent: Connection, may_fork: bool) -> None:
        self.parent, self.may_fork = parent, may_fork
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
        for module in modules if self.may_fork else ():
            importlib.import_module(module)
        gc.freeze()  # Or a child's collector would write to, and so copy, every shared page.

    def start(self, ticket: int, sizes: list[int]) -> None:
        """The party's work follows the order, in parts of those sizes."""
        work = [self._receive(size) for size in sizes]
        ours, theirs = Pipe()
        with theirs:
            pid = self._fork(work, ours, theirs) if self.may_fork else _spawn(work, theirs)
        self.children[ours] = ticket, pid
        self.parent.send((ticket, pid))

    def signal(self, ticket: int, number: int) -> None:
        for each, pid in self.children.values():
            if each == ticket:
                os.kill(pid, number)

    def end_all(self) -> None:
        for _, pid in self.children.values():
            kill_group(pid)
        for _, pid in self.children.values():
            os.waitpid(pid, 0)

    def _receive(self, size: int) -> bytearray:
        part, done = bytearray(size), 0
        while done < size:
            if not (count := os.readv(self.parent.fileno(), [memoryview(part)[done:]])):
                raise EOFError
            done += count
        return part

    def _fork(self, work: Work, ours: Connection, theirs: Connection) -> int:
        pid = os.fork()
        # Both do this, so that the group exists whichever of them runs first.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.setpgid(pid, pid)
        if not pid:
            for connection in (ours, self.parent, *self.children):
                connection.close()
            _live(work, theirs)
        return pid

    def _relay(self, child: Connection) -> None:
        ticket, pid = self.children[child]
        try:
            event = child.recv_bytes()
        except (EOFError, OSError):
            del self.children[child]
            child.close()
            kill_group(pid)
            event = pickle.dumps(Exited(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
        self.parent.send((ticket, event))


def _spawn(work: Work, theirs: Connection) -> int:
    """Start an interpreter that reads `work` from its standard input."""
    reading, writing = os.pipe()
    os.set_inheritable(theirs.fileno(), True)
    arguments = command("spawned", theirs.fileno())
    as_input = [(os.POSIX_SPAWN_DUP2, reading, 0)]
    pid = os.posix_spawn(sys.executable, arguments, os.environ, file_actions=as_input, setpgroup=0)
    os.close(reading)

    def hand_over() -> None:
        with contextlib.suppress(OSError), open(writing, "wb") as pipe:
            pickle.dump(work, pipe, protocol=5)

    # It reads only after its imports, which the other parties need not wait for.
    threading.Thread(target=hand_over, daemon=True).start()
    return pid


def spawned() -> NoReturn:
    _live(pickle.load(sys.stdin.buffer), Connection(int(sys.argv[1])))


def _live(work: Work, forkserver: Connection) -> NoReturn:
    sending = threading.Lock()

    def notify(event: PartyEvent) -> None:
        with sending:
            forkserver.send(event)

    def end_with_the_forkserver() -> None:
        wait([forkserver])
        kill_group(os.getpid())

    code = 0
    try:
        # The closing of this pipe tells of the party's end, so nothing that it starts may hold it.
        os.set_inheritable(forkserver.fileno(), False)
        os.register_at_fork(after_in_child=forkserver.close)
        threading.Thread(target=end_with_the_forkserver, daemon=True).start()
        try:
            function: Any = pickle.loads(work[0], buffers=work[1:])
            work.clear()  # The pickle holds a second copy of the agent's other data.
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
    descriptor, how, folder = sys.argv[1:]
    os.set_inheritable(int(descriptor), False)
    allow_many_sockets()
    forkserver = ForkServer(Connection(int(descriptor)), may_fork=how == "fork")
    try:
        with contextlib.suppress(EOFError, OSError):
            forkserver.serve()
    finally:
        forkserver.end_all()
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
