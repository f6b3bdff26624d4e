"""The HTTP API and the dashboard."""

from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.web.app import create_app
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.server import WebServer


def attach(daemon: Daemon) -> None:
    backend = Backend(daemon.site, daemon.store, daemon.status, daemon.commands)
    server = WebServer(create_app(backend), daemon.site.web)
    daemon.cleanup.callback(server.close)
    daemon.supervisor.add("web", server.run)
