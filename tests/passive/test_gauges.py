import asyncio
import json
import struct
from contextlib import closing, suppress
from typing import get_args

import aiomqtt
import pytest
from pydantic import TypeAdapter

from sweepwatch.drivers.emulator.modbus_server import serve_registers
from sweepwatch.kinds import GAUGE_KINDS
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.daemon.gauges import follow
from sweepwatch.monitor.settings.gauges import Gauge, GaugeUnit, ModbusGauge
from sweepwatch.monitor.store.database import Store
from sweepwatch.quality import Quality
from tests.passive.stored import series
from tests.sites import write_site
from tests.support import refusal, until


def followed(store, settings, script):
    async def run():
        gauge = TypeAdapter(Gauge).validate_python(
            {"host": "127.0.0.1", "every_s": 0.05, **settings}
        )
        state = {"connected": False, "error": None}
        task = asyncio.create_task(follow(store, "head", gauge, state))
        try:
            await script(state)
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    asyncio.run(run())
    return series(store, "pressure_pa", gauge="head")


def test_a_modbus_gauge_is_scaled_and_its_loss_shows(tmp_path):
    [port], words = free_ports(1), struct.unpack(">2H", struct.pack(">i", -70_000))[::-1]

    async def script(state):
        server = await serve_registers(port, lambda address: words[address - 10])
        await until(lambda: state["connected"])
        await server.shutdown()
        await until(lambda: not state["connected"])

    settings = {"driver": "modbus", "port": port, "address": 10, "unit": "kPa", "scale": -0.1}
    settings |= {"encoding": "int32", "low_word_first": True, "offset": 5}
    first, *_, last = followed(Store(tmp_path), settings, script)
    assert first.value == pytest.approx(7005e3)
    assert (last.value, last.quality) == (None, Quality.GAP)


def test_an_mqtt_gauge_skips_stale_messages_and_names_bad_ones(tmp_path, mosquitto):
    async def script(state):
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client, asyncio.timeout(40):
            while not state["connected"]:
                await client.publish("well/p", json.dumps({"a": {"psi": 1000}}), qos=1)
                await asyncio.sleep(0.05)
            while "ERR" not in (state["error"] or ""):
                await client.publish("well/p", "ERR", qos=1)
                await asyncio.sleep(0.01)

    async def retain():
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
            await client.publish("well/p", json.dumps({"a": {"psi": 1}}), qos=1, retain=True)

    asyncio.run(retain())
    settings = {"driver": "mqtt", "port": mosquitto.port, "topic": "well/p", "key": "a.psi"}
    first, *_, last = followed(Store(tmp_path), settings | {"unit": "psi"}, script)
    assert (first.value, last.value) == (pytest.approx(6_894_757), None)


def test_every_unit_of_a_live_gauge_gives_its_kind():
    gauges = {
        unit: ModbusGauge(driver="modbus", host="h", address=0, unit=unit, scale=0.1, offset=2)
        for unit in get_args(GaugeUnit)
    }
    assert {gauge.kind for gauge in gauges.values()} == set(GAUGE_KINDS.values())
    for unit, kind, value in (
        ("degF", "temperature_c", 50),
        ("t/h", "injection_kg_s", 33.8889),
        ("lb/min", "injection_kg_s", 0.922304),
        ("kt", "injected_kg", 122e6),
    ):
        assert gauges[unit].kind == kind
        assert gauges[unit].converted(1200) == pytest.approx(value, 1e-5)


def test_a_log_that_states_another_unit_is_refused(tmp_path):
    write_site(tmp_path)
    (tmp_path / "log.csv").write_text("Time,Value (psig)\n2026-03-01T00:00:00Z,1450\n")
    command = "import-gauge", tmp_path, tmp_path / "log.csv", "--gauge", "head", "--unit"
    assert "is in psig, not in kPa" in refusal(*command, "kPa")


@pytest.mark.parametrize(
    ("table", "refusal_of_holding", "reading"),
    [
        ("input", None, 57.5),
        (None, None, 1.5),
        (None, 1, 57.5),
        (None, 2, 57.5),
        (None, 4, None),
        ("holding", 2, None),
    ],
)
def test_a_gauge_with_input_registers(tmp_path, table, refusal_of_holding, reading):
    async def answer(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError), closing(writer):
            while True:
                head, function, address = struct.unpack(">7sBH2x", await reader.readexactly(12))
                reply = struct.pack(
                    ">BBf", function, 4, {3: 1.5, 4: 57.5}[function] * (address == 8)
                )
                if function == 3 and refusal_of_holding:
                    reply = bytes([0x83, refusal_of_holding])
                writer.write(head[:4] + struct.pack(">HB", 1 + len(reply), head[6]) + reply)

    async def script(state):
        async with await asyncio.start_server(answer, "127.0.0.1", port):
            await until(lambda: state["connected"] or "refused" in (state["error"] or ""))
            if not reading:
                assert f"register 8 (exception {refusal_of_holding})" in state["error"]

    [port] = free_ports(1)
    settings = {"driver": "modbus", "port": port, "address": 8, "unit": "Pa", "table": table}
    stored = followed(Store(tmp_path), settings, script)
    assert [each.value for each in stored[:1]] == ([reading] if reading else [])
