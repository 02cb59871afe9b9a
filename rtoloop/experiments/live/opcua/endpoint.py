"""Where the server listens, and whom it lets in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.process.opcua.plant import SCHEME
from rtoloop.plants.process.opcua.security import (
    KEY_VARIABLE,
    PASSWORD_VARIABLE,
    Identity,
    Login,
    is_loopback,
    require_asyncua,
)

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 4840
"""The one that is registered for OPC UA."""
_HIGHEST_PORT = 65535


@dataclass(frozen=True)
class Endpoint:
    """With an `identity` all traffic is encrypted, and with a `login` nobody else gets in."""

    host: str
    port: int
    identity: Identity | None = None
    login: Login | None = None

    @classmethod
    def of(cls, host: str, port: int, certificate: Path | None, user: str | None) -> Self:
        """Check the choices and fetch the secrets. It opens no socket, and looks up no name."""
        if not 0 <= port <= _HIGHEST_PORT:
            raise InputError(
                f"there is no port {port}: give one up to {_HIGHEST_PORT}, or 0 for any free one"
            )
        if not is_loopback(host) and not (certificate and user):
            raise InputError(
                "other machines could reach this host, so it needs encryption and a password: give "
                f"--certificate and --user, and set the environment variables {KEY_VARIABLE} and "
                f"{PASSWORD_VARIABLE}. Or leave out --host, to serve this machine alone"
            )
        require_asyncua()
        login = Login.of(user) if user else None
        identity = Identity.of(certificate) if certificate else None
        return cls(LOOPBACK if host.lower() == "localhost" else host, port, identity, login)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{SCHEME}{host}:{self.port}"
