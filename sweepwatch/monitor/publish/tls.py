"""Certificates for the outputs, and plain words for a connection that fails."""

import socket
import ssl
from pathlib import Path

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.sink import SecretError
from sweepwatch.monitor.settings.outputs import Output

_WRONG_NAME = 62, 64  # OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and _IP_ADDRESS_MISMATCH
_NO_TRUSTED_ISSUER = 2, 18, 19, 20, 21  # from UNABLE_TO_GET_ISSUER_CERT to _VERIFY_LEAF_SIGNATURE
_NOT_TLS = "WRONG_VERSION_NUMBER", "UNKNOWN_PROTOCOL", "RECORD_LAYER_FAILURE"


def context_for(settings: Output) -> ssl.SSLContext:
    """Made for each connection, so that a renewed certificate needs no restart."""

    def no_password() -> str:  # OpenSSL would otherwise ask at the terminal
        raise InputError(f"{settings.key_file or settings.cert_file} holds an encrypted key")

    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot use ca_file {settings.ca_file}: {error.strerror}") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, no_password)
        except OSError as error:
            raise (SecretError if isinstance(error, PermissionError) else InputError)(
                f"cannot use cert_file {settings.cert_file} with the key in "
                f"{settings.key_file or 'the same file'}: {error.strerror}"
            ) from None
    return context


def notification_context(verify: bool, trusted: str | None = None) -> ssl.SSLContext:
    """`verify` is a notification URL's; `trusted` is a file or a folder of certificates."""
    if trusted and Path(trusted).is_dir():
        context = ssl.create_default_context(capath=trusted)
    else:
        context = ssl.create_default_context(cafile=trusted)
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def cause_of(error: BaseException, trust_with: str = "ca_file") -> str:
    """`trust_with` is where the user can name a private CA."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"its certificate is not trusted: {error.verify_message.rstrip('.')}"
        if error.verify_code in _WRONG_NAME:
            return f"{cause}; use the name that the certificate is for"
        if error.verify_code in _NO_TRUSTED_ISSUER:
            return f"{cause}; for a private CA, set {trust_with}"
        return cause
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None) or type(error).__name__
        if reason in _NOT_TLS:
            return "it does not speak TLS on that port"
        return f"TLS failed ({reason}); check the port, and whether it wants a client certificate"
    if isinstance(error, socket.gaierror):
        return "its name was not found"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return (isinstance(error, OSError) and error.strerror) or type(error).__name__
