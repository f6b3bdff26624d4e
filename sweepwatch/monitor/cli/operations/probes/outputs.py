"""Probes of the outputs and notification targets."""

import asyncio
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.operations.probes.outcome import DoubtError, Probes, result_of
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.daemon.watchdog import heartbeat_address
from sweepwatch.monitor.publish.probing import Probe, probes_of
from sweepwatch.monitor.publish.sink import (
    Probed,
    RefusedError,
    SecretError,
    UnavailableError,
    in_own_thread,
    revealed,
)
from sweepwatch.monitor.publish.tls import notification_context
from sweepwatch.monitor.publish.web_host import try_host
from sweepwatch.monitor.settings.base import Secret
from sweepwatch.monitor.settings.site import Site

_HEARTBEAT = "alerts.heartbeat_url"


def probes(site: Site) -> Probes:
    return {key: _sentence(probe) for key, probe in _all_probes(site, online=False).items()}


async def beside_daemon(site: Site, status: dict[str, Any]) -> list[Result]:
    """Each is probed all the same: a daemon learns of a fault only when it has a message."""
    errors = {
        name.replace("notify-", "alerts.notify.", 1): f"the running daemon says: {output['error']}"
        for name, output in status["outputs"].items()
        if output.get("error")
    }
    pending = (
        result_of(key, _sentence(partial(_here_or_by_daemon, site, key, probe)))
        for key, probe in _all_probes(site, online=True).items()
        if key not in errors
    )
    failed = [Result(key, "failed", error) for key, error in errors.items()]
    return [*await asyncio.gather(*pending), *failed]


def _all_probes(site: Site, online: bool) -> dict[str, Probe]:
    found = probes_of(site, online)
    if site.alerts.heartbeat_url:
        found[_HEARTBEAT] = partial(in_own_thread, partial(_heartbeat, site.alerts.heartbeat_url))
    return found


async def _sentence(probe: Probe) -> str:
    try:
        found = await probe()
    except RefusedError as error:
        raise UnavailableError(str(error)) from None
    if found.doubtful:
        raise DoubtError(found.detail)
    return found.detail


async def _here_or_by_daemon(site: Site, key: str, probe: Probe) -> Probed:
    """A service's secrets are often closed to the person who runs `check`."""
    try:
        return await probe()
    except SecretError as error:
        if key == _HEARTBEAT:
            return Probed(f"it was not tried: {error}", doubtful=True)
        request: dict[str, Any] = {"actor": "check", "only_probe": key}
        try:
            [found] = await asyncio.to_thread(ask, site.data_dir, "test-alert", **request)
        except SweepwatchError as failure:
            raise UnavailableError(f"the running daemon says: {failure}") from None
        detail = f"{found['detail']} (tried by the daemon, as it was started, because {error})"
        return Probed(detail, found["doubtful"])


def _heartbeat(secret: Secret) -> Probed:
    revealed(secret)
    address = heartbeat_address(secret)
    try:
        url = urlsplit(address)
        host, port = url.hostname or "", url.port
    except ValueError:
        raise InputError(f"{_HEARTBEAT} has no valid host and port") from None
    tls = notification_context(verify=True) if url.scheme == "https" else None
    return try_host(host, port, tls, "SSL_CERT_FILE")
