"""Helpers for running the product as a user does."""

import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SWEEPWATCH_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "sweepwatch"]


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def sweepwatch(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def json_rows(*arguments):
    done = sweepwatch(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def refusal(*arguments):
    """The one message of a command that must fail."""
    done = sweepwatch(*arguments)
    assert done.returncode != 0, done.stdout
    assert "Traceback" not in done.stderr, done.stderr
    return done.stderr


@contextmanager
def background(*arguments, log):
    with log.open("a") as output:
        process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.05)
    return result


async def until(condition, timeout_s=40):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.01)


def write_segy(path, traces, rate_hz=1000, second=0):
    import segyio

    spec = segyio.spec()
    spec.format, spec.tracecount = 5, len(traces)
    spec.samples = np.arange(traces.shape[1]) * 1000 / rate_hz
    field = segyio.TraceField
    with segyio.create(path, spec) as file:
        for index, trace in enumerate(traces):
            file.header[index] = {
                field.YearDataRecorded: 2026,
                field.DayOfYear: 32,
                field.MinuteOfHour: second // 60,
                field.SecondOfMinute: second % 60,
            }
            file.trace[index] = np.ascontiguousarray(trace, np.float32)
    return path
