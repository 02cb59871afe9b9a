"""The server's nodes: what clients read, and the guard on what they write.

All of it runs on the server's event loop, so a client's request never meets half a sample.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from asyncua import Node, Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService

from rtoloop.experiments.live.opcua.tags import Sample, Tag
from rtoloop.plants.process.opcua.plant import NAMESPACE

_NO_UNIT_CODE = -1
"""OPC UA's UnitId for a unit that is known only by its text."""
_SERVER_ITSELF = User(role=UserRole.Admin)


class Nodes(AttributeService):  # type: ignore[misc]
    """It takes the place of asyncua's own service, to see each write before it is accepted."""

    def __init__(self, server: Server) -> None:
        super().__init__(server.iserver.aspace)
        self._server = server
        self._limits: dict[str, tuple[float, float]] = {}
        self._shown: dict[str, ua.DataValue] = {}
        self._written: dict[str, float] = {}
        self._rejections: list[str] = []
        self.has_news = threading.Event()
        """Set when a write has been accepted, until it is taken."""

    async def create(self, tags: Sequence[Tag]) -> None:
        await self._server.register_namespace("urn:rtoloop")
        folders = {}
        for name in dict.fromkeys(tag.folder for tag in tags):
            objects = self._server.nodes.objects
            folders[name] = await objects.add_folder(_id(f"folder:{name}"), _browse_name(name))
        for tag in tags:
            await self._create_variable(folders[tag.folder], tag)
        self._server.iserver.attribute_service = self

    async def publish(self, sample: Sample) -> None:
        """A node keeps a client's write that is yet to be taken."""
        for name, limits in sample.limits.items():
            if limits != self._limits.get(name):
                self._limits[name] = limits
                shown = ua.DataValue(ua.Variant(ua.Range(*limits)))
                await self._server.write_attribute_value(_id(f"{name}:EURange"), shown)
        uncertain = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
        for name in sample.overdue:
            await self._show(name, replace(self._shown[name], StatusCode=uncertain))
        for name, value in sample.values.items():
            if name not in self._written:
                await self._show(name, _good(value))

    async def take(self) -> tuple[dict[str, float], list[str]]:
        """The newest accepted write to each tag since the last call, and why others were not."""
        written, self._written = self._written, {}
        rejections, self._rejections = self._rejections, []
        self.has_news.clear()
        return written, rejections

    async def write(
        self, params: ua.WriteParameters, user: User = _SERVER_ITSELF
    ) -> list[ua.StatusCode]:
        if user.role == UserRole.Admin:  # No client is given this role.
            return await super().write(params, user)
        return [ua.StatusCode(await self._write_one(item)) for item in params.NodesToWrite]

    async def _write_one(self, item: ua.WriteValue) -> int:
        name = item.NodeId.Identifier
        if item.NodeId not in self._aspace:
            return ua.StatusCodes.BadNodeIdUnknown
        if not isinstance(name, str) or name not in self._shown:
            return ua.StatusCodes.BadNotWritable
        if name not in self._limits or item.AttributeId != ua.AttributeIds.Value:
            return self._reject(ua.StatusCodes.BadNotWritable, f"{name} is read-only")
        data = item.Value
        if item.IndexRange or (data.StatusCode is not None and not data.StatusCode.is_good()):
            text = f"{name} takes only a whole value of good quality"
            return self._reject(ua.StatusCodes.BadWriteNotSupported, text)
        value = None if data.Value is None else data.Value.Value
        if isinstance(value, bool) or not isinstance(value, int | float):
            return self._reject(ua.StatusCodes.BadTypeMismatch, f"{name} takes one number")
        low, high = self._limits[name]
        if not (math.isfinite(value) and low <= value <= high):
            text = f"{name} takes a finite number in [{low:g}, {high:g}], not {value:g}"
            return self._reject(ua.StatusCodes.BadOutOfRange, text)
        self._written[name] = float(value)
        await self._show(name, _good(value))
        self.has_news.set()
        return ua.StatusCodes.Good

    def _reject(self, status: int, reason: str) -> int:
        self._rejections.append(reason)
        return status

    async def _create_variable(self, folder: Node, tag: Tag) -> None:
        name = tag.name
        node = await folder.add_variable(_id(name), _browse_name(name), 0.0)
        unit = ua.EUInformation(UnitId=_NO_UNIT_CODE, DisplayName=ua.LocalizedText(tag.unit))
        await _add_property(node, name, "EngineeringUnits", unit)
        if tag.is_writable:
            await node.set_writable()
            await _add_property(node, name, "EURange", ua.Range())
        waiting = ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData)
        await self._show(name, ua.DataValue(StatusCode=waiting))

    async def _show(self, name: str, data: ua.DataValue) -> None:
        self._shown[name] = data
        await self._server.write_attribute_value(_id(name), data)


async def _add_property(node: Node, tag: str, name: str, value: object) -> None:
    """A property that the standard defines has its name in namespace 0."""
    await node.add_property(_id(f"{tag}:{name}"), ua.QualifiedName(name, 0), value)


def _id(name: str) -> ua.NodeId:
    return ua.NodeId(name, NAMESPACE, ua.NodeIdType.String)


def _browse_name(name: str) -> ua.QualifiedName:
    return ua.QualifiedName(name, NAMESPACE)


def _good(value: float) -> ua.DataValue:
    now = datetime.now(UTC)
    variant = ua.Variant(float(value), ua.VariantType.Double)
    return ua.DataValue(variant, SourceTimestamp=now, ServerTimestamp=now)
