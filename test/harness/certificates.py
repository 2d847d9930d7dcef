"""Throw-away certificates."""

import datetime
import ipaddress
import ssl
from pathlib import Path
from typing import Optional

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .base import write

EXPIRED_ON = datetime.datetime(2021, 3, 4)


class Certificate:
    """Self-signed where it has no issuer. `both` holds it and its key, `public` it alone."""

    def __init__(self, folder: Path, name: str, issuer: Optional["Certificate"] = None,
                 expired: bool = False):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        alias = (x509.IPAddress(ipaddress.ip_address(name)) if name[0].isdigit()
                 else x509.DNSName(name))
        end = EXPIRED_ON if expired else datetime.datetime.now() + datetime.timedelta(days=7)
        certificate = (
            x509.CertificateBuilder((issuer or self).subject, self.subject, self.key.public_key(),
                                    x509.random_serial_number(), datetime.datetime(2020, 1, 1), end)
            .add_extension(x509.SubjectAlternativeName([alias]), False)
            .add_extension(x509.BasicConstraints(issuer is None, None), True)
            .sign((issuer or self).key, hashes.SHA256()))
        self.fingerprint = certificate.fingerprint(hashes.SHA256()).hex(":").upper()

        pem = certificate.public_bytes(serialization.Encoding.PEM)
        key = self.key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
                                     serialization.NoEncryption())
        self.public = write(folder / f"{name}.crt", pem)
        self.private = write(folder / f"{name}.key", key)
        self.both = write(folder / f"{name}.pem", key + pem)

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.both)
        return context
