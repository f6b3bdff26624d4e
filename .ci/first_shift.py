"""Run an installed Sweepwatch against its emulator, from an empty folder to a time shift.

Usage: first_shift.py [DAEMON COMMAND...], with the `sweepwatch` to be tried first on PATH.
"""

import csv
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

DEADLINE_S = 420  # the kernels are compiled on the way
MOST_SIGMAS = 6  # nothing changes in the emulated ground, so the shift is zero within its error
SITE = """
name = "First shift"
web = {{ port = {0} }}
processing = {{ length_s = 0.6, baseline_shots = 2, stack_shots = 1 }}
workers = {{ processes = 1 }}
retention = {{ min_free_gb = 0.1 }}
zones.above = {{ top_m = 160, bottom_m = 290, role = "reference" }}
zones.reservoir = {{ top_m = 305, bottom_m = 400, role = "reservoir" }}

[streams.das]
driver = "optodas"
host = "127.0.0.1"
port = {1}
runs = [{{ channels = "0:24", sensor = "fibre", from_m = [0, 0, 160], to_m = [0, 0, 390] }}]

[streams.pilot]
driver = "seedlink"
host = "127.0.0.1"
port = {2}
channels = ["SW.SOV1..GNZ"]
runs = [{{ channels = "0:1", sensor = "accelerometer", from_m = [60, 0, 0] }}]

[sources.sov1]
x_m = 60
y_m = 0
eccentric_moment_kg_m = 0.03
pilot = "pilot:0"
drive = {{ family = "altivar", host = "127.0.0.1", port = {3} }}
sweep = {{ points = [[0, 0], [5, 100], [10, 0]] }}
schedule = {{ every_s = 1, max_duty = 1 }}
limits.max_speed_hz = 130
limits.max_force_n = 20000
limits.max_ramp_hz_s = 40
limits.coast_s = 3
limits.tracking_hz = 30
"""


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def sweepwatch(*arguments):
    """What it printed, or None if it failed."""
    done = subprocess.run(["sweepwatch", *arguments], capture_output=True, text=True)
    last_errors[:] = [done.stderr]
    return None if done.returncode else done.stdout


def wait_for(what, attempt, processes):
    while (found := attempt()) is None:
        for process in processes:
            if process.poll() is not None:
                sys.exit(f"{' '.join(process.args)} ended with status {process.returncode}")
        if time.monotonic() > deadline:
            sys.exit(f"No {what} in {DEADLINE_S} s\n{last_errors[0]}{sweepwatch('status')}")
        time.sleep(2)
    return found


def good_shift(site):
    sweepwatch("clear")  # compiling can starve the emulated drive on a small machine, and latch it
    table = sweepwatch("export", site, "--kind", "dt_differential_s") or ""
    rows = [row for row in csv.DictReader(table.splitlines()) if row.get("zone")]
    # The first value compares a shot with the baseline that it is part of.
    return next((row for row in rows[1:] if row["quality"] == "ok"), None)


def main(folder, stack):
    ports, site = free_ports(4), folder / "site.toml"
    site.write_text(SITE.format(*ports))
    os.environ["SWEEPWATCH_SITE"] = str(site)
    processes = []
    for command in (["sweepwatch", "emulate"], sys.argv[1:] or ["sweepwatch", "run"]):
        processes.append(stack.enter_context(subprocess.Popen(command)))
        stack.callback(processes[-1].terminate)
    wait_for("daemon", lambda: sweepwatch("arm"), processes)
    shift = wait_for("time shift", lambda: good_shift(site), processes)
    value_s, sigma_s = float(shift["value"]), float(shift["sigma"])
    print(f"Time shift: {1e6 * value_s:+.1f} +/- {1e6 * sigma_s:.1f} us")
    if abs(value_s) > MOST_SIGMAS * sigma_s:
        sys.exit("The ground did not change, so that is wrong")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for route in ("", "healthz", "metrics", "api/v1/status"):
        direct.open(f"http://127.0.0.1:{ports[0]}/{route}", timeout=60).close()
    for arguments in (["--help"], ["arm", "--help"], ["status"], ["report", site], ["disarm"]):
        if sweepwatch(*arguments) is None:
            sys.exit(f"sweepwatch {arguments[0]} failed:\n{last_errors[0]}")
    if sweepwatch("silence") is not None or "Missing" not in last_errors[0]:
        sys.exit(f"A command that lacks an option was not refused as such:\n{last_errors[0]}")
    processes[-1].terminate()
    if status := processes[-1].wait(60):
        sys.exit(f"The daemon stopped with status {status}")


deadline, last_errors = time.monotonic() + DEADLINE_S, [""]
with tempfile.TemporaryDirectory(dir=Path.cwd()) as name, ExitStack() as cleanup:
    os.chdir(name)
    main(Path(name), cleanup)
