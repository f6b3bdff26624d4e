"""From an event's origin to the webhook, in a live daemon: python -m benchmarks.traffic_light.

The emulator serves twelve three-component levels over SeedLink in real time. Every event is red.
"""

import os
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import sweepwatch as sw
from sweepwatch.monitor.cli.demo.files import free_ports
from tests.operations.webhook import webhook
from tests.sites import as_toml, write_site
from tests.support import background, wait_for

FIRST_S, EVERY_S, EVENTS = 60, 31, 3


def main():
    seedlink, hook = free_ports(2)
    os.environ["HOOK"] = f"json://127.0.0.1:{hook}/"
    run = {"channels": "0:36", "sensor": "three-component", "well": "w1", "azimuth_deg": 0}
    stream = {
        **{"driver": "seedlink", "host": "127.0.0.1", "port": seedlink, "sensitivity": 3e9},
        "channels": [f"SW.G{level}..GP{axis}" for level in range(12) for axis in "ZNE"],
        "runs": [run | {"from_m": [0, 0, 150], "to_m": [0, 0, 315]}],
    }
    events = {"kind": "microseismic", "day": FIRST_S / 86400, "every_s": EVERY_S, "snr": 100}
    with tempfile.TemporaryDirectory() as name, webhook(hook) as received:
        folder, told_s = Path(name), []
        (folder / "scenario.toml").write_text(as_toml({"transients": [events | {"jitter": 0}]}))
        write_site(
            folder,
            streams={"das": None, "string": stream},
            emulator={"scenario": "scenario.toml", "start": datetime.now(UTC).isoformat()},
            traffic_light={"red": {"magnitude": -4.5}},
            alerts={"notify": {"hook": {"url": {"env": "HOOK"}, "critical_only": True}}},
        )
        log = folder / "log"
        with background("emulate", folder, log=log), background("run", folder, log=log):
            while len(told_s) < EVENTS:
                wait_for(lambda: len(received) > len(told_s), FIRST_S + 120)
                told_s.append(time.time())
        with sw.open_site(folder) as site:
            red = site.events().query("light == 'red'")
    for event, at_s, post in zip(red.itertuples(), told_s, received, strict=False):
        print(f"{at_s - event.origin_time.timestamp():.1f} s: {post['message']}")


if __name__ == "__main__":
    main()
