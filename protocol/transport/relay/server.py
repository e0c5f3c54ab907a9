"""The relay: it joins each caller to a line that the agent it wants has left waiting here.

Invariant: only the holder of an agent's listed key gets a line, and only that agent can wait under
its id. Nothing outlasts the lines, so a restart costs the agents time and no more.
"""

import asyncio
import contextlib
import hmac
import os
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

import zmq

from ....common.errors import ProblemError
from ....common.log import log
from ...roster import agent_party
from .. import addresses
from ..keys import Keys, raw
from . import streams
from .streams import BEAT, BROKEN, Stream

HANDSHAKE = 10.0  # seconds for a caller to show its key, and then for its agent to turn up
MOST_WAITING = 64  # lines of one agent


@dataclass(eq=False)
class _Line:
    stream: Stream
    name: bytes
    caller: asyncio.Future[Stream] = field(default_factory=asyncio.Future)


class Relay:
    address: str

    def __init__(self, keys: Keys) -> None:
        self.secret = raw(keys.secret)
        listed = keys.public.items()
        self.agents = {raw(key): party for party, key in listed if party.startswith("agent-")}
        self.waiting: dict[str, list[_Line]] = {party: [] for party in self.agents.values()}
        self.changed = asyncio.Condition()
        self.calls: set[asyncio.Task[None]] = set()
        self.warned_at = -HANDSHAKE

    @contextlib.asynccontextmanager
    async def serving(self, listen: str) -> AsyncIterator[None]:
        host, port = addresses.split(listen)
        try:  # With no host it takes IPv4 too, as ZeroMQ does on [::].
            server = await asyncio.start_server(self._accept, None if host == "::" else host, port)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
            raise ProblemError(f"cannot listen on {listen}: {reason}; change --listen") from None
        self.address = addresses.join(host, server.sockets[0].getsockname()[1])
        try:
            yield
        finally:
            server.close()
            for call in self.calls:
                call.cancel()
            await asyncio.gather(*self.calls, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.calls.add(call := asyncio.create_task(self._serve((reader, writer))))
        call.add_done_callback(self.calls.discard)

    async def _serve(self, stream: Stream) -> None:
        with contextlib.ExitStack() as closing, contextlib.suppress(*BROKEN):
            closing.callback(stream[1].close)
            async with asyncio.timeout(HANDSHAKE):
                listens, party, name = await self._admit(*stream)
            if listens:
                await self._hold(self.waiting[party], _Line(stream, name))
            else:
                await self._put_through(stream, self.waiting[party], name)
                closing.pop_all()  # It belongs to the line now.

    async def _admit(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> tuple[bool, str, bytes]:
        public, secret = (raw(key.decode()) for key in zmq.curve_keypair())
        writer.write(streams.GREETING + public)
        request = await reader.readexactly(streams.REQUEST.size)
        shown = await reader.readexactly(streams.PROOF_SIZE)
        key, listens, agent, name, _ = streams.REQUEST.unpack(request)
        caller = self.agents.get(key)
        party = agent_party(agent)
        transcript = public + request
        is_allowed = caller and party in self.waiting and (caller == party or not listens)
        owed = is_allowed and streams.proof(secret, key, b"caller", transcript)
        if not (owed and hmac.compare_digest(shown, owed)):
            writer.write(streams.REFUSED)
            if time.monotonic() > self.warned_at + HANDSHAKE:
                self.warned_at = time.monotonic()
                log.warning("turned away a party whose key is not listed")
            raise PermissionError
        writer.write(streams.ADMITTED + streams.proof(self.secret, key, b"relay", transcript))
        return listens, party, name

    async def _hold(self, lines: list[_Line], line: _Line) -> None:
        (reader, writer), caller = line.stream, line.caller
        async with self.changed:
            lines.append(line)
            self.changed.notify_all()
        try:
            while not (await asyncio.wait([caller], timeout=BEAT))[0]:
                if reader.at_eof() or writer.is_closing() or line not in lines[-MOST_WAITING:]:
                    return
                writer.write(streams.WAITING)
        finally:
            lines.remove(line)
        for _, end in (line.stream, caller.result()):
            end.write(streams.SPLICED)
        await streams.splice(line.stream, caller.result())

    async def _put_through(self, stream: Stream, lines: list[_Line], name: bytes) -> None:
        def free() -> list[_Line]:
            live = (line for line in lines if not (line.caller.done() or line.stream[0].at_eof()))
            return [line for line in live if line.name == name]

        async with asyncio.timeout(HANDSHAKE), self.changed:
            # The newest is the least likely to have been cut without a word.
            (await self.changed.wait_for(free))[-1].caller.set_result(stream)
