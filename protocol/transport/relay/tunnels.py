"""An agent's ends of relayed streams, which ZeroMQ sees as Unix sockets in a private folder.

They run on a thread of their own, so that bytes keep moving while a cost holds the agent's loop.
"""

import asyncio
import contextlib
import hmac
import secrets
import shutil
import socket
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from ....common.errors import ProblemError
from ....common.files import socket_folder
from ....common.log import log
from ....common.threads import pending
from ...coordination.reports import INTERVAL
from ...roster import IPC
from .. import addresses
from ..keys import RELAY, Keys, raw
from ..resolver import resolve
from . import streams
from .streams import BEAT, BROKEN, Stream

SPARE_LINES = 4  # that wait at the relay, so that several peers can connect at once
SILENCE = 5 * BEAT
HEAD_START = 0.25  # seconds that each of a relay's addresses has before the next is tried as well


class Tunnels:
    def __init__(self, keys: Keys) -> None:
        self.keys, self.folder = keys, socket_folder()
        self.inner_address = f"{IPC}{self.folder}/in"  # where the agent is to listen
        self.entrances: dict[str, str] = {}
        self.troubles: dict[str, str] = {}  # of each relay that cannot be used just now
        self.tasks: set[asyncio.Task[None]] = set()
        self.splices: set[asyncio.Task[None]] = set()
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    async def listen(self, relay: str, patience: float) -> bytes:
        """Have the relay put callers through to `inner_address`. Returns our name there."""
        name = secrets.token_bytes(streams.NAME_SIZE)
        admitted: Future[None] = pending()
        for _ in range(SPARE_LINES):
            self.loop.call_soon_threadsafe(self._start, self._keep_waiting, relay, name, admitted)
        try:
            await asyncio.wait_for(asyncio.wrap_future(admitted), patience)
        except TimeoutError:
            raise TimeoutError(self.troubles.get(relay) or _unreachable(relay)) from None
        return name

    def entrance(self, address: str, agent: int) -> str:
        """A local address that leads to the agent at a relayed one."""
        if address not in self.entrances:
            name = bytes.fromhex(address.rpartition("/")[2])
            path = f"{self.folder}/{len(self.entrances)}"
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(path)
            listener.listen()
            listener.setblocking(False)
            self.entrances[address] = IPC + path
            target = addresses.outer(address), agent, name
            self.loop.call_soon_threadsafe(self._start, self._serve_entrance, listener, *target)
        return self.entrances[address]

    def close(self, linger: float) -> None:
        asyncio.run_coroutine_threadsafe(self._finish(linger), self.loop).result()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _start(self, work: Callable[..., Coroutine[Any, Any, None]], *arguments: object) -> None:
        self.tasks.add(task := self.loop.create_task(work(*arguments)))
        task.add_done_callback(self.tasks.discard)

    async def _finish(self, linger: float) -> None:
        if self.splices:
            await asyncio.wait(self.splices, timeout=linger)
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)

    async def _keep_waiting(self, relay: str, name: bytes, admitted: Future[None]) -> None:
        while True:
            try:
                with contextlib.ExitStack() as closing:
                    outer = await self._call(closing, relay, True, self.keys.agent or 0, name)
                    if not admitted.done():
                        admitted.set_result(None)
                    await _until_spliced(outer[0], SILENCE)
                    inner = await asyncio.open_unix_connection(self.inner_address[len(IPC) :])
                    self._start(self._splice, outer, inner)
                    closing.pop_all()
            except (*BROKEN, ProblemError) as error:
                if isinstance(error, ProblemError) and not admitted.done():
                    admitted.set_exception(error)
                await asyncio.sleep(INTERVAL)

    async def _serve_entrance(self, listener: socket.socket, *target: Any) -> None:
        with listener:
            while True:
                connection, _ = await self.loop.sock_accept(listener)
                inner = await asyncio.open_unix_connection(sock=connection)
                self._start(self._enter, inner, *target)

    async def _enter(self, inner: Stream, relay: str, agent: int, name: bytes) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(inner[1].close)
            try:
                outer = await self._call(closing, relay, False, agent, name)
                await _until_spliced(outer[0], None)
            except (*BROKEN, ProblemError):
                return await asyncio.sleep(INTERVAL)  # ZeroMQ dials again as soon as we hang up.
            return await self._splice(outer, inner)

    async def _splice(self, outer: Stream, inner: Stream) -> None:
        task = asyncio.current_task()
        assert task
        self.splices.add(task)
        task.add_done_callback(self.splices.discard)
        await streams.splice(outer, inner)

    async def _call(
        self, closing: contextlib.ExitStack, relay: str, listens: bool, agent: int, name: bytes
    ) -> Stream:
        """A line that the relay has admitted, and that `closing` will hang up."""
        try:
            async with asyncio.timeout(SILENCE):
                stream = await _connect(relay)
                closing.callback(stream[1].close)
                await self._show_key(stream, relay, listens, agent, name)
        except (*BROKEN, ProblemError) as error:
            trouble = str(error) if isinstance(error, ProblemError) else _unreachable(relay)
            if self.troubles.get(relay) != trouble and not isinstance(error, ProblemError):
                log.info("%s", trouble)
            self.troubles[relay] = trouble
            raise
        self.troubles.pop(relay, None)
        return stream

    async def _show_key(self, stream: Stream, relay: str, *wish: object) -> None:
        reader, writer = stream
        keys, secret = self.keys, raw(self.keys.secret)
        challenge = await reader.readexactly(streams.KEY_SIZE)
        request = streams.REQUEST.pack(raw(keys.public[keys.party]), *wish, secrets.token_bytes(16))
        try:
            writer.write(request + streams.proof(secret, challenge, b"caller", challenge + request))
        except ValueError:
            raise ConnectionError from None
        if await reader.readexactly(1) != streams.ADMITTED:
            raise ProblemError(
                f"the relay at {relay} turns away the key of {keys.party}; "
                "both must trust the same .pub files"
            )
        shown = await reader.readexactly(streams.PROOF_SIZE)
        if RELAY in keys.public:  # Folders that were made all at once have no key for a relay.
            expected = streams.proof(secret, raw(keys.public[RELAY]), b"relay", challenge + request)
            if not hmac.compare_digest(shown, expected):
                raise ProblemError(
                    f"the relay at {relay} does not hold the key that we trust for it"
                )


async def _connect(relay: str) -> Stream:
    """A line to the first of the relay's addresses that greets us. The silent hold up no other."""
    host, port = addresses.split(relay)
    untried = deque(await resolve(host))
    head_start = HEAD_START / max(1, len(untried) / 8)  # so that all begin well within `SILENCE`
    attempts: set[asyncio.Task[Stream]] = set()
    failure: Exception = ConnectionError()
    try:
        while untried or attempts:
            if untried:
                attempts.add(asyncio.create_task(_greeted(relay, untried.popleft(), port)))
            ended, _ = await asyncio.wait(
                attempts, timeout=head_start if untried else None, return_when="FIRST_COMPLETED"
            )
            for attempt in ended:
                attempts.remove(attempt)
                try:
                    return attempt.result()
                except ProblemError as error:
                    failure = error
                except BROKEN:
                    pass
        raise failure
    finally:
        for attempt in attempts:
            attempt.cancel()
        for spare in await asyncio.gather(*attempts, return_exceptions=True):
            if isinstance(spare, tuple):
                spare[1].close()


async def _greeted(relay: str, ip: str, port: int) -> Stream:
    reader, writer = await asyncio.open_connection(ip, port)
    with contextlib.ExitStack() as closing:
        closing.callback(writer.close)
        # One byte first, since a ZeroMQ port says a few bytes and then waits.
        if (first := await reader.read(1)) and not streams.GREETING.startswith(first):
            raise ProblemError(
                f"{relay} is not a relay; give --relay the address of `wolfepack relay`"
            )
        if first + await reader.readexactly(len(streams.GREETING) - 1) != streams.GREETING:
            raise ProblemError(
                f"{relay} is not a relay of this release; install the same everywhere"
            )
        closing.pop_all()
    return reader, writer


async def _until_spliced(reader: asyncio.StreamReader, silence: float | None) -> None:
    while await asyncio.wait_for(reader.readexactly(1), silence) != streams.SPLICED:
        pass


def _unreachable(relay: str) -> str:
    return (
        f"no answer from the relay at {relay}: check that it is running, and that its TCP port "
        f"{relay.rpartition(':')[2]} is open"
    )
