"""Real servers on free loopback ports. Each can be stopped and started again with its data."""

import getpass
import shutil
import socket
import subprocess

import httpx

from sweepwatch.monitor.cli.demo.files import free_ports
from tests.support import need, wait_for


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    program = ""

    def __init__(self, folder, settings=""):
        """`settings` are added to the end of the server's own file."""
        self.path = shutil.which(self.program) or shutil.which(self.program, path="/usr/sbin")
        need(self.path, f"{self.program} is not installed")
        folder.mkdir(parents=True)
        self.folder, self.settings, self.process = folder, settings, None
        self.port, self.spare_port = free_ports(2)
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([self.path, *self.arguments()], stdout=log, stderr=log)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait(30)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Mosquitto(Server):
    program = "mosquitto"

    def arguments(self):
        settings = self.folder / "mosquitto.conf"
        settings.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
            f"user {getpass.getuser()}\n"  # as root it would change user, and lose the test's files
            + self.settings
        )
        return ["-c", settings]


class InfluxDb(Server):
    program = "influxd"
    database = "sweepwatch"
    verify = True  # or the TLS context that trusts it

    def arguments(self):
        settings = self.folder / "influxdb.conf"
        settings.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{self.spare_port}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {self.settings}
        """)
        return ["-config", settings]

    def start(self):
        super().start()
        self.query(f"CREATE DATABASE {self.database}")

    def query(self, text):
        fields = {"db": self.database, "q": text, "epoch": "ns"}
        answer = httpx.post(f"{self.url}/query", data=fields, timeout=60, verify=self.verify)
        [result] = answer.json()["results"]
        assert "error" not in result, result
        return result.get("series", [])

    def points(self):
        """Every point, as {(kind, tags, time): (value, sigma, quality)}."""
        found = {}
        for series in self.query("SELECT * FROM /.*/ GROUP BY *"):
            tags = frozenset((k, v) for k, v in series["tags"].items() if v and k != "site")
            for values in series["values"]:
                row = dict(zip(series["columns"], values, strict=True))
                fields = row.get("value"), row.get("sigma"), row["quality"]
                found[series["name"], tags, row["time"]] = fields
        return found


class VictoriaMetrics(Server):
    program = "victoria-metrics"

    def arguments(self):
        return [f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}/data"]
