"""Slow readings, such as pressure and rain, from a Modbus register or an MQTT topic."""

import asyncio
import json
import math
import struct
from collections.abc import AsyncGenerator, Callable

import aiomqtt

from sweepwatch.drivers.modbus import ExceptionReplyError, ModbusLink, Table
from sweepwatch.errors import DeviceError

_PACKING = {"float32": ">f", "int32": ">i", "uint32": ">I", "int16": ">h", "uint16": ">H"}
_NO_SUCH_REGISTER = (1, 2)  # the Modbus exceptions "illegal function" and "illegal data address"


async def modbus_readings(
    link: ModbusLink,
    register: int,
    encoding: str,
    low_word_first: bool,
    every_s: float,
    table: Table | None = None,
    found: Callable[[Table], None] = lambda _: None,
) -> AsyncGenerator[float, None]:
    """With no `table`, the holding register or, if there is none, the input register."""
    packing = _PACKING[encoding]
    count = struct.calcsize(packing) // 2
    try:
        while True:
            if table:
                words = await link.read(register, count, table)
            else:
                table, words = await _first_reading(link, register, count)
                found(table)
            packed = struct.pack(f">{count}H", *(words[::-1] if low_word_first else words))
            yield _finite(struct.unpack(packing, packed)[0])
            await asyncio.sleep(every_s)
    finally:
        link.close()


async def _first_reading(link: ModbusLink, register: int, count: int) -> tuple[Table, list[int]]:
    try:
        return "holding", await link.read(register, count)
    except ExceptionReplyError as refusal:
        if refusal.code not in _NO_SUCH_REGISTER:
            raise
        link.close()  # some gauges hang up after a refusal
        try:
            return "input", await link.read(register, count, "input")
        except ExceptionReplyError as error:
            raise DeviceError(f"{refusal}, and {error}") from None


async def mqtt_readings(
    client: aiomqtt.Client, topic: str, key: str | None, silence_s: float
) -> AsyncGenerator[float, None]:
    """A retained message is skipped, because nothing says how old it is."""
    try:
        async with client:
            await client.subscribe(topic, qos=1)
            while True:
                async with asyncio.timeout(silence_s):
                    message = await anext(client.messages)
                if not message.retain:
                    yield _number_in(message.payload, key)
    except TimeoutError:
        raise DeviceError(f"nothing on {topic} for {silence_s:g} s") from None
    except aiomqtt.MqttError as error:
        raise DeviceError(f"the broker for {topic}: {error}") from None


def _number_in(payload: bytes, key: str | None) -> float:
    try:
        if key is None:
            return _finite(float(payload))
        value = json.loads(payload)
        for part in key.split("."):
            value = value[part]
        return _finite(float(str(value)))
    except (ValueError, KeyError, TypeError):
        wanted = f"JSON with a number at {key!r}" if key else "a number"
        raise DeviceError(f"the message {payload[:60]!r} is not {wanted}") from None


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise DeviceError(f"the gauge reads {value}")
    return float(value)
