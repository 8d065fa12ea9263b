"""What viewers cost the base, and what stalled ones cost the others."""

import asyncio
import json
import socket
import struct
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from overhear.bench.dashboard.demo import Demo
from shared_proto.errors import OverhearError

CROWD = 20
STALLED = 10
_TURNS = 3  # one viewer and the crowd alternate, so that the scene's changes weigh on both alike
_SETTLE_S = 1.0
_SMALL_WINDOW = 4096  # or the kernel would take minutes of video on a stalled viewer's behalf


class _Period(NamedTuple):
    cores: float
    growth_bytes: float
    skips: float
    received_bytes: int
    delay_p95_ms: float


class _Audience:
    def __init__(self, demo: Demo) -> None:
        self._demo = demo
        self._watch = json.dumps({"watch": [{"camera": camera["id"]} for camera in demo.cameras()]})
        self._delays: list[float] = []
        self._received = 0

    async def period(self, seconds: float) -> _Period:
        await asyncio.sleep(_SETTLE_S)
        before, began = await asyncio.to_thread(self._demo.metrics), time.monotonic()
        self._delays, self._received = [], 0
        await asyncio.sleep(seconds)
        after = await asyncio.to_thread(self._demo.metrics)
        names = "process_cpu_seconds_total", "process_resident_memory_bytes", "overhear_viewer_skips_total"
        cpu, growth, skips = (after[name] - before[name] for name in names)
        delay = float(np.percentile(self._delays or [0], 95))
        return _Period(cpu / (time.monotonic() - began), growth, skips, self._received, delay)

    @asynccontextmanager
    async def joined_by(self, count: int, *, stalled: bool = False) -> AsyncIterator[None]:
        """Each watches every camera."""
        async with AsyncExitStack() as stack:
            for _ in range(count):
                viewer = await self._connect(stalled)
                stack.callback(viewer.transport.abort)
                await viewer.send(self._watch)
                if stalled:
                    viewer.transport.pause_reading()
                else:
                    stack.callback(asyncio.create_task(self._read(viewer)).cancel)
            yield

    async def _connect(self, stalled: bool) -> ClientConnection:
        host, _, port = self._demo.host.rpartition(":")
        connection = socket.socket()
        if stalled:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SMALL_WINDOW)
        connection.connect((host, int(port)))
        return await connect(
            f"ws://{self._demo.host}/api/v1/live",
            sock=connection,
            additional_headers={"Cookie": self._demo.cookie},
            max_size=None,
            ping_interval=None,
        )

    async def _read(self, viewer: ClientConnection) -> None:
        async for message in viewer:
            if isinstance(message, bytes):
                self._received += len(message)
                self._delays += [1000 * time.time() - time_ms for time_ms in _fragment_times(message)]


def _fragment_times(message: bytes) -> list[int]:
    times, at = [], 0
    with suppress(struct.error):
        while True:
            kind, _, time_ms, length = struct.unpack_from(">BBQI", message, at)
            times += [time_ms] * (kind == 2)
            at += 14 + length
    return times


async def measure_crowd(demo: Demo, seconds: float) -> dict[str, float]:
    audience, turn_s = _Audience(demo), seconds / _TURNS / 2
    nobody, one, crowd = await audience.period(turn_s), [], []
    async with audience.joined_by(1):
        for _ in range(_TURNS):
            one.append(await audience.period(turn_s))
            async with audience.joined_by(CROWD - 1):
                crowd.append(await audience.period(turn_s))
    alone, together = (float(np.mean([period.cores for period in periods])) for periods in (one, crowd))
    sent_alone, sent_together = (sum(period.received_bytes for period in periods) for periods in (one, crowd))
    if not sent_alone:
        raise OverhearError("a viewer got no video")
    return {
        "cpu_no_viewer_percent": 100 * nobody.cores,
        "cpu_one_viewer_percent": 100 * alone,
        "cpu_crowd_percent": 100 * together,
        "cpu_ratio": together / alone,
        "bytes_ratio": sent_together / sent_alone,
    }


async def measure_stall(demo: Demo, seconds: float) -> dict[str, float]:
    audience = _Audience(demo)
    async with audience.joined_by(1):
        calm = await audience.period(seconds / 2)
        async with audience.joined_by(STALLED, stalled=True):
            stalled = await audience.period(seconds / 2)
    return {
        "arrival_p95_before_ms": calm.delay_p95_ms,
        "arrival_p95_stalled_ms": stalled.delay_p95_ms,
        "growth_before_mb": calm.growth_bytes / 1e6,
        "growth_stalled_mb": stalled.growth_bytes / 1e6,
        "unread_mb": STALLED * stalled.received_bytes / 1e6,
        "skips": stalled.skips,
    }
