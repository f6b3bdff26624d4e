"""InfluxDB, by the v2 write API or the /write of 1.x. Rewriting a point is harmless."""

import asyncio
import json
import re
import ssl
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write.point import Point
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.sink import (
    DataSink,
    DeliveryError,
    Probed,
    RefusedError,
    Send,
    UnavailableError,
    revealed,
)
from sweepwatch.monitor.publish.thinning import HOW_TO_THIN, thinned
from sweepwatch.monitor.publish.tls import cause_of, context_for
from sweepwatch.monitor.settings.outputs import InfluxDb
from sweepwatch.monitor.store.outbox import Message

_TIMEOUT_MS = 15_000
_MOST_LINES = 5000
_MOST_SERIES = 1_000_000  # the default max-series-per-database of 1.x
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
    for index, (value, sigma, quality) in enumerate(rows):
        channel = index * message.get("channel_step", 1)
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


class InfluxSink(DataSink):
    name = "influxdb"

    def __init__(self, settings: InfluxDb, site: str) -> None:
        self._settings, self._site = settings, site
        self._token = revealed(settings.token) if settings.token else ""

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        try:
            client = await asyncio.to_thread(self.client)
        except InputError as error:  # a certificate's file, which may yet appear
            raise UnavailableError(str(error)) from None

        async def send(messages: Sequence[Message]) -> None:
            if messages:
                await asyncio.to_thread(self.write, client, messages)

        with client:
            yield send

    def client(self) -> InfluxDBClient:
        settings = self._settings
        return InfluxDBClient(
            settings.url,
            self._token,
            timeout=_TIMEOUT_MS,
            # Before 1.8 a password is understood only as Basic, which every /write takes.
            auth_basic=settings.database is not None and ":" in self._token,
            ssl_context=context_for(settings) if settings.url.startswith("https") else None,
        )

    def write(self, client: InfluxDBClient, messages: Sequence[Message]) -> None:
        try:
            lines = [
                line for message in self._wanted(messages) for line in lines_of(message, self._site)
            ]
        except (ValueError, LookupError, TypeError) as error:
            raise RefusedError(f"it cannot be put in line protocol: {error!r}") from error
        self._write_in_parts(client, lines, _MOST_LINES)

    def points_in(self, messages: Sequence[Message]) -> int:
        wanted = self._wanted(messages)
        return sum(len(each["values"]) if each["type"] == "profile" else 1 for each in wanted)

    def probe(self, series: int = 0) -> Probed:
        """A write of no points tries the address, the credentials and the database.

        `series` is how many the per-channel values will make.
        """
        with self.client() as client:
            try:
                self._write(client, ["\n"])
            except RefusedError as error:
                # Some versions object to the empty body, but only after checking the rest.
                if not re.search("empty|points|no data", str(error), re.IGNORECASE):
                    raise
        if series > _MOST_SERIES / 2:  # other sites may share the database
            return Probed(
                f"it accepts writes, but per-channel values make {series:,} series, and InfluxDB 1 "
                f"by default refuses those past {_MOST_SERIES:,}; {HOW_TO_THIN}",
                doubtful=True,
            )
        return Probed("it accepts writes" + f"; channels make {series:,} series" * bool(series))

    def _wanted(self, messages: Sequence[Message]) -> Iterator[Message]:
        return filter(None, (thinned(message, self._settings) for message in messages))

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
            raise self._failure(error) from None
        except (HTTPError, OSError) as error:
            raise self._unreachable(error) from None

    def _failure(self, error: Any) -> DeliveryError:
        if not error.status:  # the client's wrapping of a TLS error
            return self._unreachable(error.__context__ or error)
        answer = error.message or error.reason
        answer = answer.decode(errors="replace") if isinstance(answer, bytes) else str(answer)
        reason = f"InfluxDB answered {error.status}: {' '.join(answer.split())[:300]}"
        # Go, nginx and Apache all answer 400 to plain HTTP on a TLS port, and no point is to blame.
        if error.status == 400 and self._settings.url.startswith("http:") and _is_about_tls(answer):
            return UnavailableError(f"{reason} (begin url with https://)")
        if error.status in (413, 422) or (error.status == 400 and not _is_page(answer)):
            return RefusedError(reason)
        if error.status in _FIXES:
            reason += f" ({_FIXES[error.status]})"
        wait = str(getattr(error, "retry_after", None))
        return UnavailableError(reason, float(wait) if wait.isdigit() else None)

    def _unreachable(self, error: BaseException) -> UnavailableError:
        cause = _innermost(error)
        hint = "" if isinstance(cause, ssl.SSLError) else "; check url, and that it is running"
        if isinstance(cause, ConnectionResetError) and self._settings.url.startswith("http:"):
            hint = "; check whether url should begin with https://"
        return UnavailableError(f"cannot reach {self._settings.url}: {cause_of(cause)}{hint}")

    def _post(self, client: InfluxDBClient, body: str) -> None:
        settings = self._settings
        path, query = (
            ("/api/v2/write", [("bucket", settings.bucket), ("org", settings.org)])
            if settings.bucket
            else ("/write", [("db", settings.database)])
        )
        answer = client.api_client.call_api(
            path,
            "POST",
            query_params=[*query, ("precision", "ns")],
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
            _return_http_data_only=True,
            _preload_content=False,
        )
        if answer.data:  # a login page, say, or the web interface at a wrong path
            raise UnavailableError(
                f"{settings.url} answered {answer.status} with a page, where InfluxDB answers 204 "
                "and nothing more; check url"
            )


def _is_page(answer: str) -> bool:
    return answer.lstrip().startswith("<")


def _is_about_tls(answer: str) -> bool:
    return bool(re.search(r"to (an )?(HTTPS|SSL-enabled) (server|port)", answer))


def _innermost(error: BaseException) -> BaseException:
    """The socket's own error, from within those of urllib3."""
    for inner in (getattr(error, "reason", None), error.__cause__, *error.args):
        if isinstance(inner, BaseException):
            return _innermost(inner)
    return error
