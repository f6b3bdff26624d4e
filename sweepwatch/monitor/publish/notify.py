"""Mail, chat and webhooks, through Apprise. A URL holds its password, so none is ever shown.

Apprise answers once for everyone in a URL, so each recipient gets a copy of the service.
"""

import asyncio
import copy
import hashlib
import logging
import os
import ssl
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.mail import try_addresses
from sweepwatch.monitor.publish.sink import (
    Probed,
    Recipient,
    Sink,
    UnavailableError,
    in_own_thread,
    revealed,
)
from sweepwatch.monitor.publish.tls import notification_context
from sweepwatch.monitor.publish.web_host import try_host
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.timebase import format_time

_DEADLINE_S = 60.0
_WEBHOOKS = "json", "xml", "form"  # in other URLs the host may be a token, so it is not looked up
_TONES = {"critical": "failure", "warning": "warning", "resolved": "success"}


def sink_name(target: str) -> str:
    return f"notify-{target}"


class _Route(NamedTuple):
    """An Apprise service that has one recipient."""

    identity: str
    service: Any
    address: str | None = None  # of mail


class NotifySink(Sink):
    def __init__(self, site: Site, target: str) -> None:
        import apprise  # slow to import, and many sites have no use for it

        logging.getLogger("apprise").disabled = True  # it quotes URLs and replies
        self.name, self._site = sink_name(target), site.name
        services: Any = apprise.Apprise()
        if not services.add(revealed(site.alerts.notify[target].url)):
            raise InputError(
                f"alerts.notify.{target}.url is not a URL that Apprise knows, such as "
                "mailtos://user:password@host or json://host/path"
            )
        # Apprise leaves these out without a word.
        if misspelt := sum(len(getattr(each, "invalid_targets", ())) for each in services):
            self.trouble = f"{misspelt} of the recipients in its url cannot be read"
        self._services = list(services)
        routes = {
            hashlib.sha256(route.identity.encode()).hexdigest()[:16]: route
            for number, service in enumerate(services)
            for route in _routes_of(service, number)
        }
        self.recipients = {
            key: Recipient(_label(route, number, len(routes)), partial(self._send, route))
            for number, (key, route) in enumerate(routes.items(), 1)
        }

    async def probe(self) -> Probed:
        """As much as can be learnt without sending anything."""
        if self.trouble:
            raise UnavailableError(self.trouble)
        found = [await in_own_thread(partial(_probe, service)) for service in self._services]
        details = "; ".join(dict.fromkeys(each.detail for each in found))
        doubtful = any(each.doubtful for each in found)
        return Probed(f"{details}; try it with sweepwatch test-alert", doubtful)

    async def _send(self, route: _Route, message: Message) -> None:
        try:
            async with asyncio.timeout(_DEADLINE_S):
                await in_own_thread(partial(self._post, route, message))
        except TimeoutError:
            raise UnavailableError(f"no answer in {_DEADLINE_S:g} s") from None

    def _post(self, route: _Route, message: Message) -> None:
        import apprise

        state, severity = message["state"], message["severity"]
        label = severity if state == "firing" else state
        title, text = f"{label.upper()}: {message['title']}", message["text"]
        if message.get("superseded"):
            title, text = f"(late) {title}", f"Newer messages have gone before this one.\n\n{text}"
        when = format_time(message["time_ns"])[:19].replace("T", " ")
        sender: Any = apprise.Apprise(route.service)
        if sender.notify(
            title=" ".join(f"[{self._site}] {title}".split()),
            body=f"{text}\n\n{when} UTC\n{message['link']}",
            notify_type=_TONES.get(label, "info"),
            body_format="text",
        ):
            return
        if route.address:
            unexplained = UnavailableError(
                "the mail server allows the address, but not the message"
            )
            raise try_addresses(route.service, [route.address]).get(route.address, unexplained)
        raise UnavailableError("the service could not be reached, or refused the message")


def _routes_of(service: Any, number: int) -> Iterator[_Route]:
    """`number` is the service's place among the URLs of one target."""
    if hasattr(service, "smtp_host") and service.targets:
        yield from _mail_routes(service)
        return
    # Each service has its own name for its list of recipients, and `len` counts them.
    identity = f"{number} {service.url_id()}"
    for name, recipients in vars(service).items():
        if isinstance(recipients, list) and 1 < len(recipients) == len(service):
            copies = [_changed(service, **{name: [each]}) for each in recipients]
            if all(len(each) == 1 for each in copies):
                for recipient, each in zip(recipients, copies, strict=True):
                    yield _Route(f"{identity} {recipient!r}", each)
                return
    yield _Route(identity, service)


def _mail_routes(service: Any) -> Iterator[_Route]:
    """Known by address alone, so that a new server or password repeats nothing."""
    copied = [(False, address) for address in sorted(service.cc | service.bcc)]
    for name, address in (*copied, *service.targets):
        alone = _changed(service, targets=[(name, address)], cc=set(), bcc=set())
        yield _Route(address.lower(), alone, address)


def _changed(service: Any, **fields: Any) -> Any:
    changed = copy.copy(service)
    vars(changed).update(fields)
    return changed


def _label(route: _Route, number: int, count: int) -> str:
    """Other recipients go by number, since a chat's or a device's name may be a secret."""
    return route.address or (f"recipient {number} of {count}" if count > 1 else "")


def _probe(service: Any) -> Probed:
    if addresses := sorted({each.address for each in _routes_of(service, 0) if each.address}):
        if faults := try_addresses(service, addresses):
            raise UnavailableError("; ".join(f"{who}: {fault}" for who, fault in faults.items()))
        return Probed(f"the mail server allows {', '.join(addresses)}; nothing was sent")
    if service.protocol not in _WEBHOOKS:
        return Probed("the URL is well formed, but the service was not tried", doubtful=True)
    tls = _trust_of_requests(service.verify_certificate) if service.secure else None
    return try_host(service.host, service.port, tls, "REQUESTS_CA_BUNDLE")


def _trust_of_requests(verify: bool) -> ssl.SSLContext:
    """Apprise posts with Requests, which has its own list of authorities."""
    import certifi

    bundle = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
    return notification_context(verify, bundle or certifi.where())
