"""Certificates and passwords, for a server and for a client.

Secrets come from the environment. They are never options, so no file, log or result holds them.
"""

import ipaddress
import os
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from rtoloop.hierarchy.errors import InputError

PASSWORD_VARIABLE = "RTOLOOP_OPCUA_PASSWORD"
KEY_VARIABLE = "RTOLOOP_OPCUA_KEY"
"""It holds the path of the private key."""


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise InputError('OPC UA needs asyncua: install rtoloop with its "opcua" extra')


def is_loopback(host: str) -> bool:
    """No name is looked up, so any but "localhost" counts as another machine's."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Login:
    user: str
    password: str = field(repr=False)

    @classmethod
    def of(cls, user: str) -> "Login":
        if not (password := os.environ.get(PASSWORD_VARIABLE)):
            raise InputError(
                f"the user {user!r} needs a password: "
                f"put it in the environment variable {PASSWORD_VARIABLE}"
            )
        return cls(user, password)


@dataclass(frozen=True)
class Identity:
    """An application's certificate and private key, both as DER, and the URI that it goes by."""

    certificate: bytes
    private_key: bytes = field(repr=False)
    uri: str

    @classmethod
    def of(cls, certificate: Path) -> "Identity":
        from cryptography import x509
        from cryptography.hazmat.primitives import serialization as formats
        from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

        der = read_certificate(certificate)
        parsed = x509.load_der_x509_certificate(der)
        if not (path := os.environ.get(KEY_VARIABLE)):
            raise InputError(
                f"{certificate.name} needs its private key: "
                f"put the key's path in the environment variable {KEY_VARIABLE}"
            )
        content = _read(Path(path), f"the file that {KEY_VARIABLE} names")
        load = formats.load_pem_private_key if _is_pem(content) else formats.load_der_private_key
        try:
            key = load(content, password=None)
        except (TypeError, ValueError):
            key = None
        if not isinstance(key, RSAPrivateKey):
            raise InputError(
                f"{KEY_VARIABLE} must name an RSA private key, as PEM or DER, with no passphrase"
            )
        if key.public_key() != parsed.public_key():
            raise InputError(f"{KEY_VARIABLE} names another key than that of {certificate.name}")

        uris: list[str] = []
        for extension in parsed.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                uris += extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        if not uris:
            raise InputError(
                f"{certificate.name} has no application URI, which OPC UA asks for: "
                "make it with subjectAltName = URI:urn:rtoloop"
            )
        plain = key.private_bytes(
            formats.Encoding.DER, formats.PrivateFormat.PKCS8, formats.NoEncryption()
        )
        return cls(der, plain, uris[0])


def read_certificate(file: Path) -> bytes:
    """As DER, from a PEM or DER file."""
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import Encoding

    content = _read(file, str(file))
    if b"PRIVATE KEY-----" in content:
        raise InputError(
            f"{file.name} holds a private key, which must not be copied into a result: "
            f"keep that in a file of its own, and name it in {KEY_VARIABLE}"
        )
    load = x509.load_pem_x509_certificate if _is_pem(content) else x509.load_der_x509_certificate
    try:
        return load(content).public_bytes(Encoding.DER)
    except ValueError:
        raise InputError(f"{file.name} is not a certificate: give a PEM or DER file") from None


def _is_pem(content: bytes) -> bool:
    return b"-----BEGIN" in content


def _read(file: Path, description: str) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {description}: {error.strerror}") from None
