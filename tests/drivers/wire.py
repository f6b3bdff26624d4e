"""A driver listening to one of the emulator's servers, over a socket."""

import asyncio
from contextlib import asynccontextmanager, suppress

import numpy as np

from sweepwatch.drivers.emulator.seedlink_server import SeedLinkServer
from tests.support import until


@asynccontextmanager
async def in_background(work):
    task = asyncio.ensure_future(work)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def seedlink_server(port):
    server = SeedLinkServer(port)
    await server.start()
    try:
        yield server
    finally:
        server.close()


@asynccontextmanager
async def collecting(driver, server):
    """The driver's frames so far, once it has subscribed."""
    frames = []

    async def collect():
        async for frame in driver.frames():
            frames.append(frame)

    async with in_background(collect()):
        await until(lambda: server.listeners)
        yield frames


def joined(frames, start_ns, samples):
    """That many samples from `start_ns` on, each placed by its frame's timestamp; NaN elsewhere."""
    data = np.full((frames[0].channels, samples), np.nan, np.float32)
    for frame in frames:
        first = round((frame.start_ns - start_ns) * frame.rate_hz / 10**9)
        if -frame.samples < first < samples:
            part = frame.data[:, max(-first, 0) : samples - first]
            data[:, max(first, 0) :][:, : part.shape[1]] = part
    return data
