"""One connection to a broker: MQTT 5 where it has that, and otherwise 3.1.1.

The calls block, and are for one thread. Paho is used directly because aiomqtt hides the reason
codes and the limits by which a broker says what it refuses.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from sweepwatch.monitor.publish.sink import RefusedError, UnavailableError
from sweepwatch.monitor.publish.tls import cause_of, context_for
from sweepwatch.monitor.settings.outputs import Mqtt

_TIMEOUT_S = 8.0
_SLOWEST_BYTES_S = 8000  # 64 kbit/s, which sets the extra time that a large message gets
_KEEPALIVE_S = 30
_ECHO_S = 2.0
_FAREWELL_S = 2.0
_TICK_S = 0.05
_DROPPED_FOR_S = 300.0
_PACKET_OVERHEAD = 10  # bytes: type, length (up to 4), topic length, identifier, properties
_UNSUPPORTED_VERSION, _QUOTA_EXCEEDED = 0x84, 0x97  # reason codes of MQTT 5


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False

    @property
    def size(self) -> int:
        return len(self.topic.encode()) + len(self.payload) + _PACKET_OVERHEAD


class TooLargeError(RefusedError):
    pass


class _ClosedError(UnavailableError):
    """The connection was made, and then ended."""


class _Session(paho.Client):
    """A client that keeps what the broker has said."""

    def __init__(self, version: MQTTProtocolVersion) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, protocol=version, reconnect_on_failure=False)
        self.welcome: ReasonCode | None = None
        self.limits: Any = None  # the properties that came with the welcome
        self.answer: ReasonCode | None = None  # to the latest publication
        self.echoed = False
        self.last_words: str | None = None
        # Functions rather than bound methods, so that no cycle keeps the sockets open.
        self.on_connect, self.on_disconnect = _on_connect, _on_disconnect
        self.on_publish, self.on_message, self.on_log = _on_publish, _on_message, _on_log

    def _handle_pubrec(self) -> MQTTErrorCode:
        """Keep the answer to a QoS 2 message, and never release it. Paho has no option for this."""
        packet = self._in_packet["packet"]
        self.answer = ReasonCode(PacketTypes.PUBREC, identifier=packet[2] if packet[2:] else 0)
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _on_connect(session: Any, _: Any, _flags: Any, reason: ReasonCode, limits: Any) -> None:
    session.welcome, session.limits = reason, limits


def _on_disconnect(session: Any, _: Any, flags: Any, reason: ReasonCode, _more: Any) -> None:
    if flags.is_disconnect_packet_from_server and reason.is_failure:
        session.last_words = str(reason)


def _on_publish(session: Any, _: Any, _id: int, reason: ReasonCode, _more: Any) -> None:
    session.answer = reason


def _on_message(session: Any, *_: Any) -> None:
    session.echoed = True


def _on_log(session: Any, _: Any, level: int, text: str) -> None:
    if level == paho.MQTT_LOG_ERR:  # the only place where a TLS alert shows
        session.last_words = session.last_words or text


class Link:
    def __init__(
        self, settings: Mqtt, password: str | None, will: Publication | None = None
    ) -> None:
        self._settings, self._password, self._will = settings, password, will
        self._session = _Session(paho.MQTTv5)
        self._dropped: dict[str, tuple[float, RefusedError]] = {}  # by topic, with until when
        self.connections = 0
        self.abandoned = False  # set from another thread, to end a wait

    @property
    def is_v5(self) -> bool:
        return self._session.protocol == paho.MQTTv5

    @property
    def most_bytes(self) -> int | None:
        return getattr(self._session.limits, "MaximumPacketSize", None)

    @property
    def most_qos(self) -> int:
        return getattr(self._session.limits, "MaximumQoS", 2)

    @property
    def retains(self) -> bool:
        return bool(getattr(self._session.limits, "RetainAvailable", True))

    def open(self) -> None:
        try:
            self._connect(paho.MQTTv5)
        except _ClosedError:
            outright = self._session.welcome is not None
            self._connect(paho.MQTTv311)
            if not outright:  # it only hung up, as a broker that is still starting also does
                self.close()
                try:
                    self._connect(paho.MQTTv5)
                except _ClosedError:
                    self._connect(paho.MQTTv311)
        if self.most_qos < 1:
            raise self._failure("it allows only QoS 0, which confirms nothing")

    def close(self, farewell: Publication | None = None) -> None:
        """A clean end sends no will, so the will's message can be given as `farewell`."""
        self.abandoned, session = False, self._session
        try:
            if farewell and session.is_connected():
                with suppress(RefusedError):
                    self._publish(farewell, 1, _FAREWELL_S)
            session.disconnect()
        except UnavailableError:
            pass  # the broker sends the will instead
        finally:
            self._drop_socket()

    def tend(self) -> None:
        """Keep an idle connection alive, and notice if it has ended."""
        try:
            self._turn(0)
        except _ClosedError:
            answer = self._session.answer
            if answer is None or not answer.is_failure:
                raise
            self.open()  # Mosquitto can follow a refusal by hanging up

    def publish(self, publication: Publication) -> None:
        """At QoS 1. Some brokers refuse a message only by hanging up, so that is tried twice."""
        until_s, refusal = self._dropped.get(publication.topic, (0.0, None))
        if refusal and time.monotonic() < until_s:  # each try would set the status to offline
            raise type(refusal)(str(refusal))
        for _ in range(2):
            try:
                self._publish(publication, 1, _TIMEOUT_S + publication.size / _SLOWEST_BYTES_S)
            except _ClosedError:
                said = f" ({self._session.last_words})" if self._session.last_words else ""
                self.open()
            else:
                return
        refusal = TooLargeError(
            f"the broker hangs up on {publication.topic}{said}: "
            f"{publication.size} bytes may be over its limit, or the topic denied"
        )
        self._dropped[publication.topic] = time.monotonic() + _DROPPED_FOR_S, refusal
        raise refusal

    def rehearse(self, publication: Publication) -> None:
        """Have an MQTT 5 broker accept or refuse a message: the first half of QoS 2.

        Mosquitto passes it on only after the second half. A broker may do so at once.
        """
        self._publish(publication, 2, _TIMEOUT_S)

    def comes_back(self, publication: Publication) -> bool:
        """Publish, and listen for it. MQTT 3.1.1 acknowledges even what it throws away."""
        self._session.subscribe(publication.topic)
        self.publish(publication)
        with suppress(_ClosedError):
            self._wait(lambda: self._session.echoed, _ECHO_S)
        return self._session.echoed

    def _connect(self, version: MQTTProtocolVersion) -> None:
        self._drop_socket()
        settings = self._settings
        session = self._session = _Session(version)
        if settings.username is not None:
            session.username_pw_set(settings.username, self._password)
        if settings.tls:
            session.tls_set_context(context_for(settings))
        if self._will:
            session.will_set(self._will.topic, self._will.payload, 1, self._will.retain)
        try:
            session.connect(settings.host, settings.port, _KEEPALIVE_S)
        except (OSError, ValueError) as error:
            raise self._failure(cause_of(error)) from None
        try:
            if not self._wait(lambda: session.welcome is not None, _TIMEOUT_S):
                raise self._failure("it does not answer as an MQTT broker; check port and tls")
        except _ClosedError as error:
            hint = "whether it wants cert_file" if settings.tls else "whether it needs tls = true"
            raise _ClosedError(f"{error}; check port, and {hint}") from None
        assert session.welcome is not None
        if session.welcome.is_failure:
            kind = _ClosedError if session.welcome == _UNSUPPORTED_VERSION else UnavailableError
            raise self._failure(f"it refuses the connection: {session.welcome}", kind)
        self.connections += 1

    def _publish(self, publication: Publication, qos: int, timeout_s: float) -> None:
        topic, session = publication.topic, self._session
        if self.most_bytes and publication.size > self.most_bytes:
            raise TooLargeError(
                f"{topic} is {publication.size} bytes, and the broker takes {self.most_bytes}"
            )
        session.answer = None
        session.publish(topic, publication.payload, qos, publication.retain and self.retains)
        if not self._wait(lambda: session.answer is not None, timeout_s):
            raise self._failure("it has stopped answering")
        answer: Any = session.answer
        if answer == _QUOTA_EXCEEDED:
            raise self._failure(str(answer))
        if answer.is_failure:
            raise RefusedError(f"the broker refuses {topic}: {answer}")

    def _wait(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not condition() and not self.abandoned and time.monotonic() < deadline_s:
            try:
                self._turn(_TICK_S)
            except _ClosedError:
                if not condition():  # it may have answered first, and hung up afterwards
                    raise
        return condition()

    def _turn(self, timeout_s: float) -> None:
        session = self._session
        try:
            ended = session.loop(timeout_s) != paho.MQTT_ERR_SUCCESS or not session.socket()
        except Exception:  # Paho raises several kinds for a packet that it cannot parse
            ended, session.last_words = True, "its answer was not understood"
        if ended:
            said = f" ({session.last_words})" if session.last_words else ""
            raise self._failure(f"it closed the connection{said}", _ClosedError)

    def _drop_socket(self) -> None:
        if isinstance(connection := self._session.socket(), socket.socket):
            connection.close()

    def _failure(
        self, reason: str, kind: type[UnavailableError] = UnavailableError
    ) -> UnavailableError:
        return kind(f"{self._settings.host}:{self._settings.port}: {reason}")
