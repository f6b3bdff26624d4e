"""Reads the gauges into the store, through any number of failures."""

import asyncio
import ssl
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from functools import partial
from typing import Any

import aiomqtt
import structlog

from sweepwatch.drivers.gauge import modbus_readings, mqtt_readings
from sweepwatch.drivers.modbus import ModbusLink
from sweepwatch.errors import DeviceError
from sweepwatch.monitor.settings.gauges import Gauge
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.quality import Quality
from sweepwatch.timebase import format_time

log = structlog.get_logger()

_TIMEOUT_S = 5.0
_RETRY_S = 5.0
_MOST_QUEUED = 100


class Gauges:
    def __init__(self, gauges: Mapping[str, Gauge], store: Store) -> None:
        self._states: dict[str, dict[str, Any]] = {
            name: {"connected": False, "last_reading": None, "error": None} for name in gauges
        }
        self.parts = {
            f"gauge {name}": partial(follow, store, name, gauge, self._states[name])
            for name, gauge in gauges.items()
        }

    def status(self) -> dict[str, Any]:
        return {name: dict(state) for name, state in self._states.items()}


async def follow(store: Store, name: str, gauge: Gauge, state: dict[str, Any]) -> None:
    """A gauge that stops answering gets one null, so that its series shows the gap."""

    async def keep(value: float | None, quality: Quality) -> None:
        reading = Measurement(time.time_ns(), gauge.kind, {"gauge": name}, value, None, quality)
        await asyncio.to_thread(measurements.add, store, [reading])

    due = 0.0
    while True:
        try:
            async with aclosing(readings_of(gauge, state)) as readings:
                async for number in readings:
                    if time.monotonic() >= due:
                        due = time.monotonic() + 0.9 * gauge.every_s
                        await keep(gauge.converted(number), Quality.OK)
                    state.update(
                        connected=True, error=None, last_reading=format_time(time.time_ns())
                    )
        except (DeviceError, OSError) as error:
            if state["connected"]:
                await keep(None, Quality.GAP)
            if str(error) != state["error"]:
                log.warning("gauge lost", gauge=name, reason=str(error))
            state.update(connected=False, error=str(error))
        await asyncio.sleep(min(_RETRY_S, gauge.every_s))


def readings_of(gauge: Gauge, state: dict[str, Any]) -> AsyncGenerator[float, None]:
    """`state` keeps the table that a Modbus gauge was found in, so that no fault changes it."""
    if gauge.driver == "modbus":
        link = ModbusLink(gauge.host, gauge.port, gauge.unit_id, _TIMEOUT_S)
        return modbus_readings(
            link,
            gauge.address,
            gauge.encoding,
            gauge.low_word_first,
            gauge.every_s,
            gauge.table or state.get("table"),
            lambda table: state.update(table=table),
        )
    client = aiomqtt.Client(
        gauge.host,
        gauge.port,
        username=gauge.username,
        password=gauge.password.reveal() if gauge.password else None,
        timeout=_TIMEOUT_S,
        max_queued_incoming_messages=_MOST_QUEUED,
        tls_context=ssl.create_default_context() if gauge.tls else None,
    )
    return mqtt_readings(client, gauge.topic, gauge.key, gauge.silence_s)
