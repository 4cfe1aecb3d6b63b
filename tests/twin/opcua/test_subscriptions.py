import logging

import pytest

from tests.twin.modbus.serving import until
from tests.twin.opcua.serving import Served, ua
from twin.opcua import limits


class Heard(list):
    def datachange_notification(self, node, value, data):
        self.append(value)


@pytest.fixture
def served(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLING_INTERVAL", 0.005)
    with Served() as served:
        served.advance(0)
        yield served


def subscribed(client, name, deadband=None):
    heard = Heard()
    subscription = client.create_subscription(1, heard)
    if deadband is None:
        subscription.subscribe_data_change(client.tag(name), queuesize=20)
    else:
        client.tloop.post(subscription.aio_obj.deadband_monitor(client.tag(name).aio_obj, *deadband, queuesize=20))
    until(lambda: heard)
    return heard


def items(count, subscription, queue=1):
    target = ua.ReadValueId(ua.NodeId("y", 2), ua.AttributeIds.Value)
    request = ua.MonitoredItemCreateRequest(
        target, ua.MonitoringMode.Disabled, ua.MonitoringParameters(QueueSize=queue)
    )
    return ua.CreateMonitoredItemsParameters(subscription.aio_obj.subscription_id, ItemsToCreate=[request] * count)


def test_a_subscriber_gets_the_present_value_and_then_each_change(served):
    served.advance(5)
    heard = subscribed(served.connect(), "twin.time")
    served.advance(10)
    until(lambda: len(heard) == 2)
    assert heard == [5, 10]


@pytest.mark.parametrize("deadband", [(2.5, ua.DeadbandType.Absolute), (12.5, ua.DeadbandType.Percent)])
def test_a_deadband_counts_from_the_last_report_so_a_slow_drift_is_seen(served, deadband):
    client = served.connect()
    heard = subscribed(client, "u", deadband)  # its range is -10 to 10
    every_change = subscribed(client, "u")
    for value in (1.0, 2.0, 3.0):
        served.desk.write({"u": value})
        until(lambda value=value: every_change[-1] == value)
    until(lambda: len(heard) == 2)
    assert heard == [0, 3]


def test_intervals_and_queues_are_revised_to_the_limits(served):
    client = served.connect()
    asked = ua.CreateSubscriptionParameters(0, 1000, 10)
    assert client.ask("create_subscription", asked, print).RevisedPublishingInterval == 50
    subscription = client.create_subscription(100, Heard())
    [made] = client.ask("create_monitored_items", items(1, subscription, queue=10**9))
    ids = (made.MonitoredItemId + 1, made.MonitoredItemId)
    changes = [ua.MonitoredItemModifyRequest(each, ua.MonitoringParameters(QueueSize=10**9)) for each in ids]
    parameters = ua.ModifyMonitoredItemsParameters(subscription.aio_obj.subscription_id, ItemsToModify=changes)
    unknown, modified = client.ask("modify_monitored_items", parameters)
    assert made.RevisedQueueSize == modified.RevisedQueueSize == 20
    assert unknown.StatusCode.name == "BadMonitoredItemIdInvalid"


def test_monitored_items_are_limited_in_a_session_and_in_all_and_end_with_their_session(served, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SESSION_ITEMS", 3)
    monkeypatch.setattr(limits, "MOST_ITEMS", 5)

    def taken(client):
        results = client.ask("create_monitored_items", items(4, client.create_subscription(100, Heard())))
        statuses = [result.StatusCode.name for result in results]
        assert set(statuses) == {"Good", "BadTooManyMonitoredItems"}
        return statuses.count("Good")

    first = served.connect()
    assert (taken(first), taken(served.connect())) == (3, 2)
    first.tloop.loop.call_soon_threadsafe(first.aio_obj.disconnect_socket)
    until(lambda: served.server._application.item_count() == 2)
    assert taken(served.connect()) == 3


def test_one_client_cannot_end_the_subscription_of_another(served):
    subscription = served.connect().create_subscription(100, Heard())
    [status] = served.connect().ask("delete_subscriptions", [subscription.aio_obj.subscription_id])
    assert status.name == "BadSubscriptionIdInvalid"


def test_a_subscription_leaves_no_logger_behind(served):
    served.connect().create_subscription(100, Heard()).delete()
    assert not [name for name in logging.root.manager.loggerDict if "monitored_item_service." in name]
