"""Who may read, and who may act.

Reading needs no token only on this machine and under a loopback name, which a page that has
rebound its own name to 127.0.0.1 cannot claim. Acting always needs it, in a header that no
browser adds by itself.
"""

import os
import secrets
from urllib.parse import urlsplit

from starlette.requests import Request

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.web import is_loopback

TOKEN_FILE = "web.token"
_SHORTEST_TOKEN = 16
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def configured_token(site: Site) -> str | None:
    token = site.web.token.reveal() if site.web.token else None
    if token and not (len(token) >= _SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(
            f"web.token must be at least {_SHORTEST_TOKEN} ASCII characters; "
            "make one with: openssl rand -hex 24"
        )
    return token


def token_of(site: Site) -> str:
    """The site file's or, without one, a random one kept in the data folder."""
    if token := configured_token(site):
        return token
    path = site.data_dir / TOKEN_FILE
    if not path.exists() or len(path.read_bytes()) < _SHORTEST_TOKEN:
        site.data_dir.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(secrets.token_hex(24) + "\n")
    return path.read_text("ascii").strip()


def has_token(request: Request, token: str) -> bool:
    scheme, _, offered = request.headers.get("authorization", "").partition(" ")
    return scheme.lower() == "bearer" and secrets.compare_digest(offered.encode(), token.encode())


def is_local(request: Request) -> bool:
    try:
        name = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        return False
    return (
        request.client is not None
        and is_loopback(request.client.host)
        and is_loopback(name)
        and not any(header in request.headers for header in _PROXY_HEADERS)
    )


def is_cross_site(request: Request, site: Site) -> bool:
    origin = request.headers.get("origin")
    own = request.headers.get("host"), urlsplit(site.web.link).netloc
    return origin is not None and origin.partition("://")[2] not in own
