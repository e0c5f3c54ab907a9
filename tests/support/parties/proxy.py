"""A TCP proxy on loopback that delays and throttles each direction, and records what passes."""

import asyncio
import contextlib
import threading


class Proxy:
    """Use it as a context manager. All of its connections share the bandwidth, each way."""

    def __init__(self, target, latency=0.0, bandwidth=float("inf"), records=False):
        self.target, self.latency, self.bandwidth = target.rsplit(":", 1), latency, bandwidth
        self.free_at, self.bytes, self.streams = [0.0, 0.0], 0, [] if records else None

    def __enter__(self):
        is_ready = threading.Event()
        self.thread = threading.Thread(target=asyncio.run, args=[self._serve(is_ready)])
        self.thread.start()
        is_ready.wait()
        return self

    def __exit__(self, *_):
        self.loop.call_soon_threadsafe(self.stop.set)
        self.thread.join()

    async def _serve(self, is_ready):
        self.loop, self.stop = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        is_ready.set()
        await self.stop.wait()
        server.close()

    async def _connect(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(*self.target)
            with contextlib.closing(far_writer):
                await asyncio.gather(
                    self._carry(0, reader, far_writer), self._carry(1, far_reader, writer)
                )

    async def _carry(self, way, reader, writer):
        async def deliver():
            with contextlib.closing(writer), contextlib.suppress(OSError):
                while (item := await queue.get())[1]:
                    await asyncio.sleep(item[0] - self.loop.time())
                    writer.write(item[1])
                    await writer.drain()

        queue, record = asyncio.Queue(), bytearray()
        delivering = asyncio.create_task(deliver())
        if self.streams is not None:
            self.streams.append(record)
        with contextlib.suppress(OSError):
            while chunk := await reader.read(8192):
                self.bytes += len(chunk)
                record += chunk * (self.streams is not None)
                now = self.loop.time()
                self.free_at[way] = max(self.free_at[way], now) + len(chunk) / self.bandwidth
                queue.put_nowait((self.free_at[way] + self.latency, chunk))
                await asyncio.sleep(self.free_at[way] - now - 0.02)  # The line buffers this much.
        queue.put_nowait((0, b""))
        await delivering
