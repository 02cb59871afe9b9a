"""An OPC UA server on a thread of its own, for a run that is not asynchronous."""

import hmac
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.user_managers import UserManager

from rtoloop.experiments.live.opcua.endpoint import Endpoint
from rtoloop.experiments.live.opcua.nodes import Nodes
from rtoloop.experiments.live.opcua.tags import Sample, Tag
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.wall_clock import CONNECTION_LOST, REJECTED_WRITE
from rtoloop.plants.process.opcua.background import started_loop

_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class TagServer:
    """It listens from when it is made, and then already shows the `first` sample."""

    def __init__(self, endpoint: Endpoint, tags: Sequence[Tag], first: Sample) -> None:
        self._server = Server(_OneChannelSessions(_Doorkeeper(endpoint)))
        self._nodes = Nodes(self._server)
        self._connections: set[object] = set()
        self._loop = started_loop()
        try:
            self.url = self._loop.post(self._listen(endpoint, tags, first))
        except BaseException:
            self._loop.stop()
            raise

    def publish(self, sample: Sample) -> None:
        self._loop.post(self._nodes.publish(sample))

    def wait_for_a_write(self, seconds: float) -> None:
        self._nodes.has_news.wait(seconds)

    def take(self) -> tuple[dict[str, float], list[tuple[str, str]]]:
        """The accepted writes since the last call, and the kind and text of each event."""
        return self._loop.post(self._take())

    def close(self) -> None:
        try:
            self._loop.post(self._server.stop())
        finally:
            self._loop.stop()

    async def _listen(self, endpoint: Endpoint, tags: Sequence[Tag], first: Sample) -> str:
        server = self._server
        await server.init()
        server.set_server_name("rtoloop")
        server.set_endpoint(endpoint.url)
        server.socket_address = endpoint.host, endpoint.port
        await self._secure(endpoint)
        await self._nodes.create(tags)
        await self._nodes.publish(first)
        try:
            await server.start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {endpoint.url} ({error.strerror or error}): "
                "choose another --port, or 0 for any free one"
            ) from None
        assert server.bserver is not None
        return replace(endpoint, port=server.bserver.port).url

    async def _secure(self, endpoint: Endpoint) -> None:
        server = self._server
        token = ua.UserNameIdentityToken if endpoint.login else ua.AnonymousIdentityToken
        server.set_identity_tokens([token])
        if endpoint.identity is None:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        server.set_security_policy(_ENCRYPTED)
        await server.set_application_uri(endpoint.identity.uri)
        await server.load_certificate(endpoint.identity.certificate)
        await server.load_private_key(endpoint.identity.private_key)

    async def _take(self) -> tuple[dict[str, float], list[tuple[str, str]]]:
        written, rejections = await self._nodes.take()
        events = [(REJECTED_WRITE, reason) for reason in rejections]
        before, now = self._connections, set(self._server.iserver.asyncio_transports)
        self._connections = now
        for _ in before - now:
            events.append((CONNECTION_LOST, "a client has gone, and what it wrote holds"))
        for _ in now - before:
            events.append(("connected", "a client has connected"))
        return written, events


class _Doorkeeper(UserManager):  # type: ignore[misc]
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def get_user(
        self,
        iserver: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        """None refuses. A channel with no encryption, and so no certificate, is for discovery."""
        if self._endpoint.identity and not certificate:
            return None
        if login := self._endpoint.login:
            is_the_user = hmac.compare_digest((username or "").encode(), login.user.encode())
            knows_it = hmac.compare_digest((password or "").encode(), login.password.encode())
            if not (is_the_user and knows_it):
                return None
        return User(role=UserRole.User)


class _OneChannelSessions(InternalServer):  # type: ignore[misc]
    """A client that connects again logs in again.

    asyncua would hand an open session to any new channel that names its token, which is a count.
    """

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        return None
