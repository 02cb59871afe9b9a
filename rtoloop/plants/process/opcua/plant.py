"""The options of an OPC UA server as a black box."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import PositiveFloat, field_validator, model_validator

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.options import Period
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.black_box import BlackBox
from rtoloop.plants.process.opcua.security import PASSWORD_VARIABLE, is_loopback, require_asyncua
from rtoloop.plants.process.running_box import RunningBox

SCHEME = "opc.tcp://"
NAMESPACE = 2
"""The first that OPC UA leaves to a server's own nodes."""


def default_node(name: str) -> str:
    return f"ns={NAMESPACE};s={name}"


class OpcUa(BlackBox):
    """An OPC UA server, read against the wall clock. Nothing is written but what `write` lists.

    The run starts from the server's own values, and reads all nodes once a step. A value is written
    only when it changes, within the model's limits and in the node's type. The accounts use the
    inputs that the server reports, and each sensor's last good reading. A password goes to another
    machine only with encryption, which is Basic256Sha256.
    """

    is_live = True

    url: str
    """Such as "opc.tcp://127.0.0.1:4840"."""
    names: dict[str, str] = {}
    """The node of each input and sensor, where it is not "ns=2;s=NAME". An empty one leaves a
    sensor out. Other variables, and "profit", are read only if they are here."""
    write: list[str] = []
    """The inputs that layers may move, and the conditions that disturbances may change."""
    speed: PositiveFloat = 1.0
    """How many times faster than the wall clock the server's plant runs."""
    timeout: Period = "5 s"
    """After this much real time without an answer, the connection counts as lost."""
    user: str | None = None
    """The password comes from the environment variable RTOLOOP_OPCUA_PASSWORD."""
    certificate: Path | None = None
    """This client's, which turns encryption on. The environment variable RTOLOOP_OPCUA_KEY gives
    the path of its private key."""
    server_certificate: Path | None = None
    """With encryption: the certificate by which the server is recognised."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        """No message repeats the URL, for it may hold a password."""
        if "@" in url:
            raise InputError(
                "a URL is saved with the results, so it may hold no user or password: "
                f"set `user`, and the environment variable {PASSWORD_VARIABLE}"
            )
        try:
            parts = urlsplit(url)
            is_whole = url.startswith(SCHEME) and parts.hostname and parts.port
        except ValueError:
            is_whole = False
        if not is_whole:
            raise InputError(f'write the server\'s address as "{SCHEME}HOST:PORT"')
        return url

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if (self.certificate is None) != (self.server_certificate is None):
            raise InputError("encryption needs both `certificate` and `server_certificate`")
        is_local = is_loopback(urlsplit(self.url).hostname or "")
        if self.user and self.certificate is None and not is_local:
            raise InputError(
                "a password goes to another machine only with encryption: "
                "set `certificate` and `server_certificate`"
            )
        return self

    def open(self, model: Model, values: Mapping[str, float]) -> RunningBox:
        require_asyncua()
        from rtoloop.plants.process.opcua.connection import Connection
        from rtoloop.plants.process.opcua.running import RunningServer

        connection = Connection.of(self, self._nodes(model))
        return RunningServer(connection, model, tuple(self.write), self.speed)

    def check_changes(self, model: Model, changes: Iterable[tuple[str, float]]) -> None:
        nodes = self._nodes(model)
        for name, _ in changes:
            is_ours = name in model.announced and name not in nodes
            if name not in self.write and not is_ours:
                raise InputError(
                    f"{name} cannot change unless it is written to the server: list it in the "
                    "plant's `write`, or remove the disturbance"
                )

    def starting_from(self, model: Model, states: Mapping[str, float]) -> Self:
        raise InputError(f"a server's plant starts where it is: remove {', '.join(states)}")

    def _nodes(self, model: Model) -> dict[str, str]:
        """The node of each variable that is read."""
        require_known("variable in `names`:", self.names, (*model.names, "profit"))
        require_known("input or condition in `write`:", self.write, model.inputs + model.conditions)
        needed = (*model.inputs, *self.write)
        nodes = {name: default_node(name) for name in (*model.measurements, *needed)} | self.names
        for name in needed:
            if not nodes[name]:
                raise InputError(f"names.{name} is empty, but only a sensor can be left out")
        return {name: node for name, node in nodes.items() if node}
