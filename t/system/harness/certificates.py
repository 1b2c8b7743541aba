"""A throwaway certificate authority, made with the openssl command."""

import ssl
from collections import namedtuple

from .process import run

Identity = namedtuple("Identity", "certificate key")

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]


class Authority:
    """With a `parent` it is an intermediate, and what it issues comes with the chain."""

    def __init__(self, directory, name="authority", parent=None):
        self.directory, self.parent = directory, parent
        if parent:
            self.certificate, self.key = parent.issue(name, "basicConstraints=critical,CA:TRUE")
        else:
            self.certificate, self.key = directory / f"{name}.crt", directory / f"{name}.key"
            run(["openssl", "req", "-x509", *NEW_KEY, "-subj", f"/CN={name}",
                 "-keyout", self.key, "-out", self.certificate])

    def issue(self, name, extension="subjectAltName=DNS:localhost,IP:127.0.0.1", days=30):
        """With days=-1 the certificate has expired."""
        identity = Identity(self.directory / f"{name}.crt", self.directory / f"{name}.key")
        request = run(["openssl", "req", *NEW_KEY, "-subj", f"/CN={name}", "-addext", extension,
                       "-keyout", identity.key]).stdout
        text = run(["openssl", "x509", "-req", "-CA", self.certificate, "-CAkey", self.key,
                    "-days", days, "-copy_extensions", "copy"], input=request).stdout
        chain = self.certificate.read_text() if self.parent else ""
        identity.certificate.write_text(text + chain)
        return identity

    def client(self, identity=None, version=None):
        """An ssl.SSLContext that trusts only this authority."""
        context = ssl.create_default_context(cafile=self.certificate)
        if identity:
            context.load_cert_chain(*identity)
        if version:
            context.minimum_version = context.maximum_version = version
        return context

    def directives(self, identity):
        """For Redis or for Hearth."""
        return {"tls_cert_file": identity.certificate, "tls_key_file": identity.key,
                "tls_ca_cert_file": self.certificate}
