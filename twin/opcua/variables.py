"""The plant's tags as nodes of the address space, and their values at an instant."""

import itertools
import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from twin.base.durations import TICKS_PER_SECOND
from twin.base.errors import extra
from twin.control.readings import Readings
from twin.live.desk import Desk, Instant, RefusedError
from twin.opcua import limits, units
from twin.opcua.tags import CLIENT, STATE, STEP, TIME, Tag, tags_of

with extra("opcua"):
    from asyncua import ua
    from asyncua.server.internal_server import InternalServer

_INDEX = 2  # of the tags' namespace; 0 is the standard's and 1 the application's
_FOLDERS = {"sensor": "Sensors", "control": "Controls", "set-point": "Setpoints", "status": "Twin", "step": "Twin"}
_READABLE = ua.AccessLevel.CurrentRead.mask
_WRITABLE = ua.AccessLevel.CurrentWrite.mask


class Variables:
    """Adds a variable for each tag to a server's address space. Their values come from the desk.

    A source time is on the plant's clock: the moment at which the run began, plus the plant's seconds.
    """

    def __init__(self, server: InternalServer, desk: Desk) -> None:
        self._server = server
        self._desk = desk
        self._start: datetime | None = None
        self._numbers = itertools.count(1)  # folders and properties have numeric ids, which no tag's name can take
        self._tags = {ua.NodeId(tag.node, _INDEX): tag for tag in tags_of(desk.compiled)}
        self._commanded = {tag.name: tag for tag in self._tags.values() if tag.role in ("control", "set-point")}
        self._sampled: Instant | None = None
        folders = {name: self._add_folder(name) for name in dict.fromkeys(_FOLDERS.values())}
        for node, tag in self._tags.items():
            self._add_tag(node, tag, folders[_FOLDERS[tag.role]])

    def tag_at(self, target: Any) -> Tag | None:
        """The tag whose value a read, a write or a monitored item is for, if it is for one."""
        if target.AttributeId != ua.AttributeIds.Value:
            return None
        return self._tags.get(target.NodeId)

    def written_tag(self, tag: Tag) -> Tag | None:
        """The tag that a write to this one moves, if any.

        A write to a sensor goes to the control or set-point of the same name, so that every name can be written.
        """
        if tag.role == "sensor":
            return self._commanded.get(tag.name)
        return tag if tag.takes_writes else None

    def read(self, targets: Sequence[Any]) -> list[ua.DataValue]:
        """Attributes of any nodes. The values of tags are all of one instant."""
        instant = self._now()
        values = []
        for target in targets:
            tag = self.tag_at(target)
            if tag is None:
                values.append(self._server.read_attribute_value(target.NodeId, target.AttributeId))
            else:
                values.append(self._value(tag, instant))
        return values

    async def sample(self) -> None:
        """Put the present values into the address space, where monitored items see them."""
        instant = self._now()
        if _is_same(instant, self._sampled):
            return
        self._sampled = instant
        for node, tag in self._tags.items():
            await self._server.write_attribute_value(node, self._value(tag, instant))

    def _now(self) -> Instant | None:
        try:
            instant = self._desk.now()
        except RefusedError:  # the plant is starting
            return None
        if self._start is None:
            self._start = datetime.now(UTC) - timedelta(seconds=instant.view.time / instant.speed)
        return instant

    def _value(self, tag: Tag, instant: Instant | None) -> ua.DataValue:
        if instant is None:
            return self._data_value(_variant(tag, None), ua.StatusCodes.BadWaitingForInitialData, 0.0)
        if tag.role == "sensor":
            return self._reading(tag, instant.view.readings)
        return self._data_value(_variant(tag, _number(tag, instant)), ua.StatusCodes.Good, instant.view.time)

    def _reading(self, tag: Tag, readings: Readings) -> ua.DataValue:
        reading = readings[tag.name]
        if reading.quality == "bad":  # the standard gives a bad status no value
            failed_at = readings.held["failed"][list(readings).index(tag.name)] / TICKS_PER_SECOND
            return self._data_value(_variant(tag, None), ua.StatusCodes.BadSensorFailure, failed_at)
        value = _variant(tag, reading.value)
        if reading.time == -math.inf:
            return self._data_value(value, ua.StatusCodes.UncertainInitialValue, 0.0)
        if reading.quality == "stale":
            return self._data_value(value, ua.StatusCodes.UncertainLastUsableValue, reading.time)
        return self._data_value(value, ua.StatusCodes.Good, reading.time)

    def _data_value(self, value: ua.Variant, code: int, plant_time: float) -> ua.DataValue:
        source_time = None if self._start is None else self._start + timedelta(seconds=plant_time)
        return ua.DataValue(value, ua.StatusCode(code), source_time, datetime.now(UTC))

    def _add_folder(self, name: str) -> ua.NodeId:
        item = ua.AddNodesItem(
            ParentNodeId=ua.NodeId(ua.ObjectIds.ObjectsFolder),
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.Organizes),
            RequestedNewNodeId=ua.NodeId(next(self._numbers), _INDEX),
            BrowseName=ua.QualifiedName(name, _INDEX),
            NodeClass=ua.NodeClass.Object,
            NodeAttributes=ua.ObjectAttributes(DisplayName=ua.LocalizedText(name)),
            TypeDefinition=ua.NodeId(ua.ObjectIds.FolderType),
        )
        self._add(item)
        return item.RequestedNewNodeId

    def _add_tag(self, node: ua.NodeId, tag: Tag, folder: ua.NodeId) -> None:
        is_writable = self.written_tag(tag) is not None and not self._desk.read_only
        access = _READABLE | _WRITABLE if is_writable else _READABLE
        attributes = ua.VariableAttributes(
            DisplayName=ua.LocalizedText(tag.node),
            Description=ua.LocalizedText(tag.about),
            DataType=ua.NodeId(ua.ObjectIds.Int32 if tag.whole else ua.ObjectIds.Double),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=access,
            UserAccessLevel=access,
            MinimumSamplingInterval=limits.SAMPLING_INTERVAL * 1000,
        )
        variable_type = ua.ObjectIds.AnalogItemType if tag.has_range else ua.ObjectIds.BaseAnalogType
        item = ua.AddNodesItem(
            ParentNodeId=folder,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.Organizes),
            RequestedNewNodeId=node,
            BrowseName=ua.QualifiedName(tag.node, _INDEX),
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(variable_type),
        )
        self._add(item)
        self._add_property(node, "EngineeringUnits", _engineering_units(tag.unit))
        if tag.has_range:
            self._add_property(node, "EURange", ua.Range(tag.low, tag.high))
        self._server.aspace[node].attributes[ua.AttributeIds.Value].value = self._value(tag, None)

    def _add_property(self, parent: ua.NodeId, name: str, value: Any) -> None:
        attributes = ua.VariableAttributes(
            DisplayName=ua.LocalizedText(name),
            Value=ua.Variant(value, ua.VariantType.ExtensionObject),
            DataType=value.data_type,
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=_READABLE,
            UserAccessLevel=_READABLE,
        )
        item = ua.AddNodesItem(
            ParentNodeId=parent,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasProperty),
            RequestedNewNodeId=ua.NodeId(next(self._numbers), _INDEX),
            BrowseName=ua.QualifiedName(name, 0),
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(ua.ObjectIds.PropertyType),
        )
        self._add(item)

    def _add(self, item: ua.AddNodesItem) -> None:
        [result] = self._server.node_mgt_service.add_nodes([item])
        result.StatusCode.check()


def _is_same(one: Instant | None, other: Instant | None) -> bool:
    """Whether the desk has not changed. Views are not compared by value, since their estimates hold arrays."""
    if one is None or other is None:
        return one is other
    return one.view is other.view and one[1:] == other[1:]


def _number(tag: Tag, instant: Instant) -> float:
    if tag.role == "control":
        return instant.commands[tag.name]
    if tag.role == "set-point":
        return instant.setpoints[tag.name]
    own = {TIME: instant.view.time, STATE: instant.state, CLIENT: instant.client_in_control, STEP: 0}
    return own[tag.name]


def _variant(tag: Tag, number: float | None) -> ua.Variant:
    if number is None:
        return ua.Variant()
    if tag.whole:
        return ua.Variant(int(number), ua.VariantType.Int32)
    return ua.Variant(float(number), ua.VariantType.Double)


def _engineering_units(unit: str) -> ua.EUInformation:
    name = ua.LocalizedText(unit)
    return ua.EUInformation(units.CODES_URI, units.unit_id(unit), DisplayName=name, Description=name)
