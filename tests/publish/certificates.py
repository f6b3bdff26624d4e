"""A private CA, and the certificates it signs, made with openssl."""

import shutil
import ssl
import subprocess

from tests.support import need


class Authority:
    def __init__(self, folder):
        need(shutil.which("openssl"), "openssl is not installed")
        self.folder = folder
        self.ca, self.ca_key = self._make("ca", "keyUsage=keyCertSign")
        self.server, self.server_key = self._sign("server", "subjectAltName=IP:127.0.0.1")
        self.client, self.client_key = self._sign("client", "extendedKeyUsage=clientAuth")
        self.trust = {"ca_file": str(self.ca)}
        self.identity = {"cert_file": str(self.client), "key_file": str(self.client_key)}

    def server_context(self, wants_client=False):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.ca)
        context.load_cert_chain(self.server, self.server_key)
        context.verify_mode = ssl.CERT_REQUIRED if wants_client else ssl.CERT_NONE
        return context

    def openssl(self, *arguments):
        subprocess.run(["openssl", *arguments], check=True, capture_output=True, cwd=self.folder)

    def _sign(self, name, extension):
        signer = "-CA", self.ca, "-CAkey", self.ca_key, "-addext", "basicConstraints=CA:FALSE"
        return self._make(name, extension, *signer)

    def _make(self, name, extension, *more):
        certificate, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        self.openssl(
            *("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
            *("-days", "2", "-subj", f"/CN={name}", "-addext", extension, *more),
            *("-keyout", key, "-out", certificate),
        )
        return certificate, key
