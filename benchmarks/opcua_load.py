"""The pace and the memory of `twin serve --opcua` over ten plant days, with 20 subscribers, one of them stalled.

It reads the memory from /proc, so it needs Linux.

python -m benchmarks.opcua_load
"""

import asyncio
import logging
import re
import subprocess
import sys
import time
from contextlib import AsyncExitStack
from pathlib import Path

from asyncua import Client, Node

SCENARIO = "evaporator-day"
DAY = 86_400  # s
DAYS = 10
SPEED = 3600
SUBSCRIBERS = 20
PUBLISHING_INTERVAL = 1000  # ms
POLL = 0.05  # s
PATIENCE = 60  # s
TWIN = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())"]


class Counter:
    """How many values the subscribers have been sent."""

    values = 0

    def datachange_notification(self, *_: object) -> None:
        self.values += 1


def resident_megabytes(process_id: int) -> float:
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(re.findall(r"VmRSS:\s+(\d+) kB", status)[0]) / 1000


async def variables_of(client: Client) -> list[Node]:
    nodes = []
    for folder in ("Sensors", "Controls", "Setpoints", "Twin"):
        parent = await client.nodes.objects.get_child(f"2:{folder}")
        nodes += await parent.get_children()
    return nodes


async def measure(url: str, process_id: int) -> None:
    counter = Counter()
    async with AsyncExitStack() as stack:
        poller = await stack.enter_async_context(Client(url, PATIENCE, PATIENCE))
        variables = await variables_of(poller)
        for _ in range(SUBSCRIBERS):
            client = await stack.enter_async_context(Client(url, PATIENCE, watchdog_intervall=DAY))
            subscription = await client.create_subscription(PUBLISHING_INTERVAL, counter)
            await subscription.subscribe_data_change(variables)
        stalled = client.uaclient.protocol.transport
        stalled.pause_reading()
        stack.callback(stalled.abort)
        await follow(poller.get_node("ns=2;s=twin.time"), process_id)
    print(f"{counter.values:,} values were sent to the subscribers.")


async def follow(clock: Node, process_id: int) -> None:
    """Read the plant's time again and again, and print a line for each day."""
    first_time = await clock.read_value()
    began = time.monotonic()
    for day in range(1, DAYS + 1):
        while (plant_time := await clock.read_value()) < first_time + day * DAY:
            await asyncio.sleep(POLL)
        speed = (plant_time - first_time) / (time.monotonic() - began)
        print(f"day {day}: speed {speed:.0f} of {SPEED}, {resident_megabytes(process_id):.1f} MB")


def main() -> None:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    flags = ["--opcua", "0", "--speed", str(SPEED), "--duration", f"{2 * DAYS}d"]
    with subprocess.Popen([*TWIN, "serve", SCENARIO, *flags], stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.findall(r"opc\.tcp://[\d.:]+", server.stdout.readline())[0]
            asyncio.run(measure(url, server.pid))
        finally:
            server.kill()


if __name__ == "__main__":
    main()
