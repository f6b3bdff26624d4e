"""Whether a webhook's host can be reached. No request is made, since any might raise an alarm."""

import socket
import ssl
from urllib.request import getproxies, proxy_bypass

from sweepwatch.monitor.publish.sink import Probed, UnavailableError
from sweepwatch.monitor.publish.tls import cause_of

_TIMEOUT_S = 5.0


def try_host(host: str, port: int | None, tls: ssl.SSLContext | None, trust_with: str) -> Probed:
    """`trust_with` is the variable in which the user can name a private CA."""
    host, proxies = host.strip("[]"), getproxies()
    if {"https" if tls else "http", "all"} & proxies.keys() and not proxy_bypass(host):
        return Probed("it is behind a proxy, and was not tried", doubtful=True)
    try:
        with socket.create_connection((host, port or (443 if tls else 80)), _TIMEOUT_S) as link:
            if tls:
                tls.wrap_socket(link, server_hostname=host).close()
    except (OSError, ValueError) as error:
        raise UnavailableError(f"cannot reach its host: {cause_of(error, trust_with)}") from None
    return Probed("its host accepts connections; no request was made")
