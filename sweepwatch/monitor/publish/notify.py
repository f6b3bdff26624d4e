"""Mail, chat and webhooks, through Apprise. A URL holds its password, so none is ever shown.

Apprise answers once for everyone in a URL, so each recipient gets a copy of the service.
"""

import asyncio
import copy
import hashlib
import logging
import os
import ssl
from functools import partial
from itertools import chain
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
        self._services = list(services)
        if misspelt := sum(map(_misspelt, self._services)):
            self.trouble = f"{misspelt} of the recipients in its url cannot be read"
        routes: dict[str, _Route] = {}
        for route in chain.from_iterable(map(_routes_of, self._services)):
            key = hashlib.sha256(route.identity.encode()).hexdigest()[:16]
            while key in routes:  # two URLs lead to it, by different ways
                key += "+"
            routes[key] = route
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


def _is_mail(service: Any) -> bool:
    return hasattr(service, "smtp_host")


def _misspelt(service: Any) -> int:
    """Apprise leaves these out without a word."""
    nobody = _is_mail(service) and not service.targets
    return len(getattr(service, "invalid_targets", ())) or int(nobody)


def _routes_of(service: Any) -> list[_Route]:
    """A recipient's identity must not change when another is added or removed."""
    if _is_mail(service) and service.targets:
        return _mail_routes(service)
    return [_Route(f"{each.url_id()} {_lists_in(each)}", each) for each in _one_each(service)]


def _one_each(service: Any) -> list[Any]:
    """Each service has its own name for its list of recipients, and `len` counts them."""
    for name, recipients in _lists_in(service).items():
        if len(recipients) == len(service):
            copies = [_changed(service, **{name: [each]}) for each in recipients]
            if all(len(each) == 1 for each in copies):
                return copies
    return [service]


def _lists_in(service: Any) -> dict[str, list[Any]]:
    fields = sorted(vars(service).items())
    return {name: value for name, value in fields if isinstance(value, list) and value}


def _mail_routes(service: Any) -> list[_Route]:
    """Known by address alone, so that a new server or password repeats nothing."""
    copied = [(False, address) for address in sorted(service.cc | service.bcc)]
    people = {address.lower(): (name, address) for name, address in (*copied, *service.targets)}
    return [
        _Route(identity, _changed(service, targets=[person], cc=set(), bcc=set()), person[1])
        for identity, person in people.items()
    ]


def _changed(service: Any, **fields: Any) -> Any:
    changed = copy.copy(service)
    vars(changed).update(fields)
    return changed


def _label(route: _Route, number: int, count: int) -> str:
    """Other recipients go by number, since a chat's or a device's name may be a secret."""
    return route.address or (f"recipient {number} of {count}" if count > 1 else "")


def _probe(service: Any) -> Probed:
    if addresses := sorted({each.address for each in _routes_of(service) if each.address}):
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
