"""A client's session with an OPC UA server, in numbers by name."""

import asyncio
import math
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from rtoloop.hierarchy.clock import SECOND, ticks
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.plants.process.opcua.background import started_loop
from rtoloop.plants.process.opcua.security import (
    PASSWORD_VARIABLE,
    Identity,
    Login,
    read_certificate,
)

T = TypeVar("T")
_FAILURES = (OSError, TimeoutError, ua.UaError)
_LOGIN_REFUSED = (
    ua.StatusCodes.BadUserAccessDenied,
    ua.StatusCodes.BadIdentityTokenRejected,
    ua.StatusCodes.BadIdentityTokenInvalid,
)
_NO_SUCH_NODE = (
    ua.StatusCodes.BadNodeIdUnknown,
    ua.StatusCodes.BadNodeIdInvalid,
    ua.StatusCodes.BadAttributeIdInvalid,
)
_SECONDS_BETWEEN_ATTEMPTS = 0.5
"""To connect again. It is soon for a control loop, and no burden to a server."""


class ConnectionLost(SolveError):
    """The server cannot be reached, for now."""


@dataclass(frozen=True)
class Reading:
    value: float
    """NaN unless the node holds one finite number."""
    fault: str = ""
    """Why it is not to be trusted, such as "BadSensorFailure"."""


class Address(Protocol):
    """Where a server is, and how to get in."""

    url: str
    timeout: str
    user: str | None
    certificate: Path | None
    server_certificate: Path | None


class Connection:
    """Making one connects. If that connection is lost, another is made in the background.

    `encryption` is the client's identity, and the server's certificate.
    """

    def __init__(
        self,
        url: str,
        nodes: Mapping[str, str],
        timeout: float,
        login: Login | None,
        encryption: tuple[Identity, bytes] | None,
    ) -> None:
        self.url = url
        self.nodes = nodes
        self.timeout = timeout
        """In seconds."""
        self._ids = {name: _node_id(name, node) for name, node in nodes.items()}
        self._login = login
        self._encryption = encryption
        self._types: dict[str, ua.Variant] = {}
        """The last value of each node, whose type a write must have."""
        self._client: Client | None = None
        self._reconnecting: asyncio.Task[None] | None = None
        self._loop = started_loop()
        try:
            self._loop.post(self._connect())
        except _FAILURES as error:
            self._loop.stop()
            raise self._explained(error) from None

    @classmethod
    def of(cls, address: Address, nodes: Mapping[str, str]) -> Self:
        login = Login.of(address.user) if address.user else None
        encryption = None
        if address.certificate and address.server_certificate:
            identity = Identity.of(address.certificate)
            encryption = identity, read_certificate(address.server_certificate)
        return cls(address.url, nodes, ticks(address.timeout) / SECOND, login, encryption)

    def read(self) -> dict[str, Reading]:
        """All nodes, in one request."""
        return self._loop.post(self._read())

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Returns the server's reason for each value that it refused."""
        return self._loop.post(self._write(values))

    def check_nodes(self) -> None:
        """Raise `InputError` for nodes that the server does not have."""
        missing = {ua.StatusCode(code).name for code in _NO_SUCH_NODE}
        names = [name for name, reading in self.read().items() if reading.fault in missing]
        if names:
            listed = ", ".join(f'{name} ("{self.nodes[name]}")' for name in names)
            raise InputError(
                f"{self.url} has no variable for {listed}: give each node in the plant's `names`"
            )

    def close(self) -> None:
        try:
            self._loop.post(self._close())
        finally:
            self._loop.stop()

    async def _connect(self) -> None:
        client = Client(self.url, timeout=self.timeout, watchdog_intervall=self.timeout)
        client.name = client.description = "rtoloop"
        if self._login:
            client.set_user(self._login.user)
            client.set_password(self._login.password)
        if self._encryption:
            identity, server = self._encryption
            client.application_uri = identity.uri
            await client.set_security(
                SecurityPolicyBasic256Sha256,
                identity.certificate,
                identity.private_key,
                server_certificate=server,
            )
        try:
            await client.connect()
        except asyncio.CancelledError:
            client.disconnect_socket()
            raise
        self._client = client

    async def _reconnect(self, lost: Client) -> None:
        await _hang_up(lost)
        while self._client is None:
            try:
                await self._connect()
            except _FAILURES:
                await asyncio.sleep(_SECONDS_BETWEEN_ATTEMPTS)

    async def _close(self) -> None:
        if self._reconnecting is not None:
            self._reconnecting.cancel()
            with suppress(asyncio.CancelledError):
                await self._reconnecting
        if self._client is not None:
            await _hang_up(self._client)

    def _connected(self) -> Client:
        if self._client is None:
            raise ConnectionLost("there is no connection")
        return self._client

    async def _answer(self, request: Coroutine[Any, Any, T]) -> T:
        """Any failure of a request ends the session, and starts the search for a new one."""
        try:
            return await request
        except Exception as error:  # asyncua wraps a broken transport in a plain Exception.
            lost, self._client = self._connected(), None
            self._reconnecting = asyncio.create_task(self._reconnect(lost))
            raise ConnectionLost(_cause(error)) from None

    async def _read(self) -> dict[str, Reading]:
        ids = list(self._ids.values())
        request = self._connected().uaclient.read_attributes(ids, ua.AttributeIds.Value)
        readings = {}
        for name, data in zip(self._ids, await self._answer(request), strict=True):
            readings[name] = _reading(data)
            if data.Value is not None and math.isfinite(readings[name].value):
                self._types[name] = data.Value
        return readings

    async def _write(self, values: Mapping[str, float]) -> dict[str, str]:
        refused, accepted = {}, {}
        for name, value in values.items():
            try:
                accepted[name] = ua.DataValue(_like(self._types[name], value))
            except OverflowError:
                refused[name] = "it does not fit the node's type"
        if accepted:
            ids = [self._ids[name] for name in accepted]
            request = self._connected().uaclient.write_attributes(ids, list(accepted.values()))
            for name, status in zip(accepted, await self._answer(request), strict=True):
                if not status.is_good():
                    refused[name] = status.name
        return refused

    def _explained(self, error: Exception) -> Exception:
        if isinstance(error, ua.UaStatusCodeError) and error.code in _LOGIN_REFUSED:
            return InputError(
                f"{self.url} refused the login: check the plant's `user` and `certificate`, "
                f"and the environment variable {PASSWORD_VARIABLE}"
            )
        return SolveError(
            f"cannot connect to {self.url} ({_cause(error)}): check that the server runs, "
            "and which encryption and certificates it asks for"
        )


async def _hang_up(client: Client) -> None:
    try:
        with suppress(*_FAILURES):
            await client.disconnect()
    finally:
        client.disconnect_socket()


def _cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
        return "no answer"
    return str(error) or type(error).__name__


def _node_id(name: str, text: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(text)
    except (ua.UaError, ValueError):
        raise InputError(
            f'names.{name}: {text!r} is not a node: write it as "ns=2;s=FIC101.PV" or "ns=3;i=1001"'
        ) from None


def _reading(data: ua.DataValue) -> Reading:
    value = None if data.Value is None else data.Value.Value
    is_number = isinstance(value, int | float) and math.isfinite(value)
    number = float(value) if value is not None and is_number else math.nan
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return Reading(number, data.StatusCode.name)
    return Reading(number, "" if is_number else "not one finite number")


def _like(example: ua.Variant, value: float) -> ua.Variant:
    """The nearest value of the example's type. Raises `OverflowError` if that type has none."""
    typed: float = value
    if isinstance(example.Value, bool):
        typed = value >= 0.5
    elif isinstance(example.Value, int):
        typed = round(value)
    variant = ua.Variant(typed, example.VariantType)
    try:
        ua.ua_binary.variant_to_binary(variant)
    except Exception:  # Each type's packer has an error of its own.
        raise OverflowError from None
    return variant
