import os
import subprocess
import sys

import pytest

from sweepwatch.monitor.cli.demo.files import free_ports
from tests.servers import listening
from tests.support import wait_for


class Cluster:
    """A real Dask scheduler and worker processes, on loopback."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []
        [self.port] = free_ports(1)
        self.address = f"tcp://127.0.0.1:{self.port}"
        options = "--port", str(self.port), "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        self._start("dask_scheduler", *options)
        wait_for(lambda: listening(self.port))

    def add_worker(self):
        options = (
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        )
        return self._start("dask_worker", self.address, *options)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, module, *options):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{module}",
            "--host",
            "127.0.0.1",
            *options,
        ]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        with (self._folder / "dask.log").open("a") as log:
            self._processes.append(
                subprocess.Popen(command, stdout=log, stderr=log, env=environment)
            )
        return self._processes[-1]


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    started.close()
