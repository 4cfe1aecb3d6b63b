"""One session's subscriptions: asyncua's, with bounded queues and with deadbands as the standard defines them.

asyncua measures a deadband from the last sample, so it never reports a slow drift. It also drops a change of status
inside the deadband, and ignores a deadband that is given in per cent.
"""

import logging
import math
import secrets
from collections.abc import Callable
from typing import Any

from twin.base.errors import extra
from twin.opcua import limits
from twin.opcua.variables import Variables

with extra("opcua"):
    from asyncua import ua
    from asyncua.common.utils import ServiceError
    from asyncua.server.internal_server import InternalServer
    from asyncua.server.internal_subscription import InternalSubscription
    from asyncua.server.monitored_item_service import MonitoredItemService
    from asyncua.server.subscription_service import SubscriptionService
    from asyncua.ua import uaprotocol_auto

_SHORTEST_INTERVAL = limits.SAMPLING_INTERVAL * 1000  # ms
_LONGEST_INTERVAL = limits.LONGEST_SESSION_TIMEOUT * 1000  # ms
_FIRST_IDS = 2**30
_ANY_CHANGE = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValue)


class Subscriptions(SubscriptionService):
    """`count_all_items` gives the number of monitored items in the whole server."""

    def __init__(self, server: InternalServer, variables: Variables, count_all_items: Callable[[], int]) -> None:
        super().__init__(server.aspace, server)
        self._variables = variables
        self._count_all_items = count_all_items
        self._sub_id_counter = secrets.randbelow(_FIRST_IDS)  # a client that comes back still knows its old ids

    @property
    def item_count(self) -> int:
        """How many monitored items the session has."""
        return sum(len(each.monitored_item_srv._monitored_items) for each in self.subscriptions.values())

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *arguments: Any, **options: Any
    ) -> ua.CreateSubscriptionResult:
        """A subscription whose publishing interval is within the limits."""
        interval = params.RequestedPublishingInterval
        if math.isnan(interval):
            interval = _SHORTEST_INTERVAL
        params.RequestedPublishingInterval = min(max(interval, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        result = await super().create_subscription(params, *arguments, **options)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _MonitoredItems(subscription, self._variables, self._room)
        return result

    def _room(self) -> int:
        """How many more monitored items the session may have."""
        return min(limits.MOST_SESSION_ITEMS - self.item_count, limits.MOST_ITEMS - self._count_all_items())


class _MonitoredItems(MonitoredItemService):
    """Those of one subscription. An item's `current_dvalue` is the last value that was queued for the client."""

    def __init__(self, subscription: InternalSubscription, variables: Variables, room: Callable[[], int]) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        logging.root.manager.loggerDict.pop(self.logger.name)  # or a logger would stay for each subscription ever made
        self._variables = variables
        self._room = room

    async def create_monitored_items(self, params: Any) -> list[ua.MonitoredItemCreateResult]:
        await self._variables.sample()  # an item starts with the present value
        most_items = len(self._monitored_items) + self._room()
        results = []
        for request in params.ItemsToCreate:
            try:
                if len(self._monitored_items) >= most_items:
                    raise ServiceError(ua.StatusCodes.BadTooManyMonitoredItems)
                results.append(await self._create(request))
            except ServiceError as error:
                results.append(ua.MonitoredItemCreateResult(ua.StatusCode(error.code)))
        return results

    async def _create(self, request: Any) -> ua.MonitoredItemCreateResult:
        if request.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier:
            return self._create_events_monitored_item(request)
        self._revise(request.RequestedParameters, request.ItemToMonitor)
        return await self._create_data_change_monitored_item(request)

    def _modify_monitored_item(self, params: Any) -> ua.MonitoredItemModifyResult:
        try:
            if params.MonitoredItemId not in self._monitored_items:
                raise ServiceError(ua.StatusCodes.BadMonitoredItemIdInvalid)
            item = self._monitored_items[params.MonitoredItemId]
            self._revise(params.RequestedParameters, item.read_value_id)
        except ServiceError as error:
            return ua.MonitoredItemModifyResult(ua.StatusCode(error.code))
        item.client_handle = params.RequestedParameters.ClientHandle
        return super()._modify_monitored_item(params)

    def _revise(self, parameters: Any, target: Any) -> None:
        """Bound an item's queue, and give it a filter whose deadband is in the variable's own unit."""
        parameters.QueueSize = min(max(parameters.QueueSize, 1), limits.LONGEST_QUEUE)
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            return
        parameters.Filter = parameters.Filter or _ANY_CHANGE
        change = parameters.Filter
        if not isinstance(change, uaprotocol_auto.DataChangeFilter):  # `ua` has a subclass under this name
            raise ServiceError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
        if change.DeadbandType == ua.DeadbandType.None_:
            return
        tag = self._variables.tag_at(target)
        if tag is None:
            raise ServiceError(ua.StatusCodes.BadFilterNotAllowed)
        is_share = change.DeadbandType == ua.DeadbandType.Percent
        if not change.DeadbandValue >= 0 or (is_share and not tag.has_range):
            raise ServiceError(ua.StatusCodes.BadDeadbandFilterInvalid)
        if is_share:
            change.DeadbandValue *= (tag.high - tag.low) / 100

    async def datachange_callback(self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None) -> None:
        item_id = self._monitored_datachange[handle]
        item = self._monitored_items[item_id]
        if item.mode == ua.MonitoringMode.Disabled:
            item.mvalue.current_dvalue = None
        elif _is_news(value, item.mvalue.current_dvalue, item.filter):
            item.mvalue.current_dvalue = value
            notification = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(item_id, notification, item.queue_size)


def _is_news(new: Any, reported: Any, change: ua.DataChangeFilter) -> bool:
    """Whether a value differs enough from the last that was reported."""
    if reported is None or new.StatusCode != reported.StatusCode:
        return True
    if change.Trigger == ua.DataChangeTrigger.Status:
        return False
    if change.DeadbandType != ua.DeadbandType.None_:
        return not new.StatusCode.is_bad() and abs(new.Value.Value - reported.Value.Value) > change.DeadbandValue
    if change.Trigger == ua.DataChangeTrigger.StatusValueTimestamp and new.SourceTimestamp != reported.SourceTimestamp:
        return True
    return bool(new.Value != reported.Value)
