"""Asks a mail server whether it would take mail for an address, without sending any.

Apprise sends the mail, but says only whether that worked. This finds out why not.
"""

import smtplib
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

from sweepwatch.monitor.publish.sink import DeliveryError, RefusedError, UnavailableError
from sweepwatch.monitor.publish.tls import cause_of, notification_context

_TIMEOUT_S = 5.0
_MOST_REPLY = 200


def try_addresses(service: Any, addresses: Iterable[str]) -> dict[str, DeliveryError]:
    """Go as far as RCPT TO, and give what is wrong with each address that is not allowed.

    `service` is Apprise's reading of a mailto URL. A fault that is everyone's is raised.
    """
    try:
        with closing(_connected(service)) as server:
            if service.user and service.password:
                server.login(service.user, service.password)
            server.ehlo_or_helo_if_needed()
            code, reply = server.mail(service.from_addr[1])
            if code != 250:
                raise UnavailableError(f"the mail server refuses the sender: {_said(code, reply)}")
            replies = {address: server.rcpt(address) for address in addresses}
            with suppress(OSError):
                server.quit()
    except smtplib.SMTPAuthenticationError as error:
        raise UnavailableError(f"the mail server refuses the login ({error.smtp_code})") from None
    except smtplib.SMTPResponseException as error:
        said = _said(error.smtp_code, error.smtp_error)
        raise UnavailableError(f"the mail server answers {said}") from None
    except smtplib.SMTPNotSupportedError as error:
        raise UnavailableError(f"the mail server does not suit the URL: {error}") from None
    except (OSError, ValueError) as error:
        cause = cause_of(error, "SSL_CERT_FILE")
        raise UnavailableError(f"cannot reach the mail server: {cause}") from None
    return {address: _objection(*reply) for address, reply in replies.items() if reply[0] >= 400}


def _objection(code: int, reply: bytes) -> DeliveryError:
    if code >= 500:
        return RefusedError(f"the mail server refuses this address: {_said(code, reply)}")
    return UnavailableError(f"the mail server puts this address off: {_said(code, reply)}")


def _connected(service: Any) -> smtplib.SMTP:
    host, port, mode = service.smtp_host, service.port, service.secure_mode
    if mode == "insecure":
        return smtplib.SMTP(host, port, timeout=_TIMEOUT_S)
    context = notification_context(service.verify_certificate)
    if mode == "ssl":
        return smtplib.SMTP_SSL(host, port, timeout=_TIMEOUT_S, context=context)
    server = smtplib.SMTP(host, port, timeout=_TIMEOUT_S)
    try:
        server.starttls(context=context)
    except OSError:
        server.close()
        raise
    return server


def _said(code: int, reply: bytes | str) -> str:
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    return f"{code} {' '.join(text.split())[:_MOST_REPLY]}"
