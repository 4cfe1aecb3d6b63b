"""The control room under load, with real pages in Chromium: the plant's pace, and memory over ten plant days.

python -m benchmarks.control_room [pace] [links] [memory]

Twenty browsers can fill a small machine, and then ask for few updates. So `links` has the same number of bare
WebSockets, which ask as fast as the server allows.
"""

import asyncio
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import aiohttp
import psutil
from playwright.async_api import Browser, CDPSession, Page, async_playwright

SCENARIO = "evaporator-cane-stop"
PAGES = 20
SPEED = 600
MEASURED_FOR = 20  # s on the wall clock
LEAST_PACE = 0.98  # of the speed that was asked for
DAYS = 10
DAY = 86400
MEMORY_SPEED = 7200
MOST_GROWTH = 1.05  # of the server's memory, from the first day to the last
PATIENCE_MS = 300_000
TWIN = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())"]


@contextmanager
def serving(speed: float) -> Iterator[tuple[psutil.Process, str]]:
    """A recorded plant in a process of its own, and the address of its page."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--web", "0", "--speed", str(speed), "--duration", "100d", "--out", str(Path(folder) / "run.h5")]
        with subprocess.Popen([*TWIN, "serve", SCENARIO, *options], stdout=subprocess.PIPE, text=True) as process:
            try:
                yield psutil.Process(process.pid), re.findall(r"http://\S+", process.stdout.readline())[0]
            finally:
                process.terminate()
                process.communicate()


async def plant_time(address: str) -> float:
    """The time that a new page would be shown first."""
    origin = address.partition("/#")[0]
    async with aiohttp.ClientSession() as session, session.ws_connect(f"{origin}/live", origin=origin) as socket:
        async for message in socket:
            if message.type is aiohttp.WSMsgType.TEXT and message.json()["type"] == "now":
                return message.json()["time"]
    raise ConnectionError("the server closed the link")


async def open_page(browser: Browser, address: str) -> Page:
    page = await browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(PATIENCE_MS)
    await page.goto(address)
    await page.wait_for_selector(".pen", state="attached")
    return page


async def stall(page: Page) -> None:
    """Stop the page's scripts, with its socket still open."""
    debugger = await page.context.new_cdp_session(page)
    paused = asyncio.Event()
    debugger.on("Debugger.paused", lambda _: paused.set())
    await debugger.send("Debugger.enable")
    await debugger.send("Debugger.pause")
    await paused.wait()


async def measure_pace(server: psutil.Process, address: str) -> tuple[float, float]:
    """The plant's speed as a share of that asked for, and the share of one core that its process takes."""
    first_time = await plant_time(address)
    started = time.monotonic()
    first_cpu = sum(server.cpu_times()[:2])
    await asyncio.sleep(MEASURED_FOR)
    last_time = await plant_time(address)
    elapsed = time.monotonic() - started
    cpu = sum(server.cpu_times()[:2]) - first_cpu
    return (last_time - first_time) / elapsed / SPEED, cpu / elapsed


async def pace(browser: Browser) -> bool:
    print("| Pages | Pace, of that asked for | Server's CPU, of one core |\n|---|---|---|")
    with serving(SPEED) as (server, address):
        share, cpu = await measure_pace(server, address)
        print(f"| None | {share:.1%} | {cpu:.0%} |", flush=True)

        pages = [await open_page(browser, address) for _ in range(PAGES)]
        stalled = pages.pop()
        await stall(stalled)
        clocks = [await page.inner_text("#clock") for page in pages]
        share, cpu = await measure_pace(server, address)
        moved = [await page.inner_text("#clock") != clock for page, clock in zip(pages, clocks, strict=True)]
        print(f"| {PAGES}, of which 1 is stalled and {sum(moved)} moved on | {share:.1%} | {cpu:.0%} |", flush=True)
        for page in [*pages, stalled]:
            await page.close()
    return share >= LEAST_PACE and all(moved)


async def follow(socket: aiohttp.ClientWebSocketResponse, updates: list[float]) -> None:
    """Ask for each update as a page does, and note its time."""
    async for message in socket:
        if message.type is aiohttp.WSMsgType.TEXT and message.json()["type"] == "now":
            updates.append(message.json()["time"])
            await socket.send_json({"type": "next"})


async def links(_: Browser) -> bool:
    print("| Links | Updates a second to each | Pace | Server's CPU |\n|---|---|---|---|")
    updates: list[float] = []
    with serving(SPEED) as (server, address):
        origin = address.partition("/#")[0]
        async with aiohttp.ClientSession() as session:
            sockets = [await session.ws_connect(f"{origin}/live", origin=origin) for _ in range(PAGES)]
            followers = [asyncio.create_task(follow(socket, updates)) for socket in sockets[1:]]
            share, cpu = await measure_pace(server, address)
            for follower in followers:
                follower.cancel()
    rate = len(updates) / len(followers) / MEASURED_FOR
    print(f"| {PAGES}, of which 1 is stalled | {rate:.1f} | {share:.1%} | {cpu:.0%} |", flush=True)
    return share >= LEAST_PACE


async def page_memory(tools: CDPSession) -> tuple[float, int]:
    """The MB that a page's scripts hold, with their buffers, and the nodes of its document."""
    await tools.send("HeapProfiler.collectGarbage")
    heap = await tools.send("Runtime.getHeapUsage")
    counters = await tools.send("Memory.getDOMCounters")
    return (heap["usedSize"] + heap.get("backingStorageSize", 0)) / 1e6, counters["nodes"]


async def memory(browser: Browser) -> bool:
    print("| Plant days | Server, MB | Page's scripts, MB | Page's nodes |\n|---|---|---|---|")
    sizes = []
    with serving(MEMORY_SPEED) as (server, address):
        page = await open_page(browser, address)
        tools = await page.context.new_cdp_session(page)
        for day in range(1, DAYS + 1):
            while (remaining := day * DAY - await plant_time(address)) > 0:
                await asyncio.sleep(remaining / MEMORY_SPEED)
            sizes.append(server.memory_info().rss / 1e6)
            scripts, nodes = await page_memory(tools)
            print(f"| {day} | {sizes[-1]:.0f} | {scripts:.1f} | {nodes} |", flush=True)
        await page.close()
    return max(sizes) <= MOST_GROWTH * sizes[0]


async def main(names: list[str]) -> int:
    """Print the tables. The result is 1 if a limit is missed."""
    parts = {"pace": pace, "links": links, "memory": memory}
    async with async_playwright() as driver:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = await driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        held = [await parts[name](browser) for name in names or parts]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(asyncio.run(main(sys.argv[1:])))
