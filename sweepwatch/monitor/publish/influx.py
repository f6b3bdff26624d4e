"""InfluxDB, by the v2 write API or the /write of 1.x. Rewriting a point is harmless."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write.point import Point
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from sweepwatch.monitor.publish.courier import RefusedError, Send, UnavailableError
from sweepwatch.monitor.settings.outputs import InfluxDb
from sweepwatch.monitor.store.outbox import Message

_TIMEOUT_MS = 15_000
_MOST_LINES = 5000
_FIXES = {
    401: "check token; for 1.x it is user:password",
    403: "the token may not write there",
    404: "create the bucket or database; before 1.8, set database in place of bucket",
}


def lines_of(message: Message, site: str) -> Iterator[str]:
    tags = {**message["tags"], "site": site}
    origin = message["origin"]
    if message["type"] == "measurement":
        fields = {key: message[key] for key in ("value", "sigma", "quality")}
        yield _line(message, tags, fields | {"origin": json.dumps(origin, sort_keys=True)})
        return
    sigmas = message["sigmas"] or [None] * len(message["values"])
    rows = zip(message["values"], sigmas, message["qualities"], strict=True)
    for channel, (value, sigma, quality) in enumerate(rows):
        fields = {"value": value, "sigma": sigma, "quality": quality}
        yield _line(message, tags | {"channel": str(channel)}, fields)


def _line(message: Message, tags: dict[str, str], fields: dict[str, Any]) -> str:
    point = {
        "measurement": message["kind"],
        "tags": tags,
        "fields": fields,
        "time": message["time_ns"],
    }
    return str(Point.from_dict(point).to_line_protocol())


class InfluxSink:
    name = "influxdb"

    def __init__(self, settings: InfluxDb, site: str) -> None:
        self._settings, self._site = settings, site
        self._token = settings.token.reveal() if settings.token else ""

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        client = self._client()

        def write_all(messages: Sequence[Message]) -> None:
            try:
                lines = [line for message in messages for line in lines_of(message, self._site)]
            except (ValueError, LookupError, TypeError) as error:
                raise RefusedError(f"it cannot be put in line protocol: {error!r}") from error
            self._write_in_parts(client, lines, _MOST_LINES)

        async def send(messages: Sequence[Message]) -> None:
            if messages:
                await asyncio.to_thread(write_all, messages)

        try:
            yield send
        finally:
            client.close()

    def probe(self) -> None:
        """A write of no points tries the address, the credentials and the database."""
        # Some versions object to the empty body, but only after checking the rest.
        with self._client() as client, suppress(RefusedError):
            self._write(client, ["\n"])

    def _client(self) -> InfluxDBClient:
        settings = self._settings
        # Before 1.8 a password is understood only as Basic, which every version takes on /write.
        basic = settings.database is not None and ":" in self._token
        return InfluxDBClient(settings.url, self._token, timeout=_TIMEOUT_MS, auth_basic=basic)

    def _write_in_parts(self, client: InfluxDBClient, lines: list[str], size: int) -> None:
        """A part that is refused does not keep back those after it."""
        refusal = None
        for first in range(0, len(lines), size):
            try:
                self._write(client, lines[first : first + size])
            except RefusedError as error:
                refusal = error
        if refusal:
            raise refusal

    def _write(self, client: InfluxDBClient, lines: list[str]) -> None:
        try:
            self._post(client, "\n".join(lines))
        except ApiException as error:
            if error.status == 413 and len(lines) > 1:
                self._write_in_parts(client, lines, (len(lines) + 1) // 2)
                return
            answer = str(error.message or error.reason).strip()[:300]
            reason = f"InfluxDB answered {error.status}: {answer}"
            if error.status in (400, 413, 422):
                raise RefusedError(reason) from None
            if error.status in _FIXES:
                reason += f" ({_FIXES[error.status]})"
            wait = str(getattr(error, "retry_after", None))
            raise UnavailableError(reason, float(wait) if wait.isdigit() else None) from None
        except (HTTPError, OSError) as error:
            cause = type(getattr(error, "reason", error)).__name__
            raise UnavailableError(
                f"cannot reach {self._settings.url} ({cause}); check url, and that it is running"
            ) from None

    def _post(self, client: InfluxDBClient, body: str) -> None:
        settings = self._settings
        path, query = (
            ("/api/v2/write", [("bucket", settings.bucket), ("org", settings.org)])
            if settings.bucket
            else ("/write", [("db", settings.database)])
        )
        client.api_client.call_api(
            path,
            "POST",
            query_params=[*query, ("precision", "ns")],
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
        )
