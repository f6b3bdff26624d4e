"""Mail, chat and webhooks, through Apprise. A URL holds its password, so none is ever shown."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.courier import Send, UnavailableError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.timebase import format_time

_DEADLINE_S = 60.0


def sink_name(target: str) -> str:
    return f"notify-{target}"


class NotifySink:
    def __init__(self, site: Site, target: str) -> None:
        import apprise  # slow to import, and many sites have no use for it

        logging.getLogger("apprise").disabled = True  # it quotes URLs and replies
        self.name, self._site = sink_name(target), site.name
        self._apprise: Any = apprise.Apprise()
        self._delivered: set[str] = set()
        if not self._apprise.add(site.alerts.notify[target].url.reveal()):
            raise InputError(
                f"alerts.notify.{target}.url is not a URL that Apprise knows, such as "
                "mailtos://user:password@host or json://host/path"
            )

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        yield self.send

    async def send(self, messages: Sequence[Message]) -> None:
        """A batch that fails half way is offered again whole, and nobody is told twice."""
        for message in messages:
            if (key := json.dumps(message, sort_keys=True)) in self._delivered:
                continue
            try:
                taken = await asyncio.wait_for(asyncio.to_thread(self._post, message), _DEADLINE_S)
            except TimeoutError:
                taken = False
            if not taken:
                raise UnavailableError("the service could not be reached, or refused the message")
            self._delivered.add(key)
        self._delivered.clear()

    def _post(self, message: Message) -> bool:
        state, severity = message["state"], message["severity"]
        label = severity if state == "firing" else state
        tone = {"critical": "failure", "warning": "warning", "resolved": "success"}
        when = format_time(message["time_ns"])[:19].replace("T", " ")
        return bool(
            self._apprise.notify(
                title=" ".join(f"[{self._site}] {label.upper()}: {message['title']}".split()),
                body=f"{message['text']}\n\n{when} UTC\n{message['link']}",
                notify_type=tone.get(label, "info"),
                body_format="text",
            )
        )
