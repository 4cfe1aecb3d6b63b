"""What every server has in common: a thread with an event loop, and an address."""

import asyncio
import errno
import ipaddress
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Self

from twin.base.errors import InputError

LOOPBACK = "127.0.0.1"
_HIGHEST_PORT = 65535


class LoopThread(ABC):
    """A server on a thread of its own, for as long as a `with` block lasts.

    Attributes:
        flag: The option that gives its port, for error messages.
        host: The address that it listens on.
        port: Its port. If this is 0 at first, `_listen` replaces it with the free one that was picked.
    """

    flag = "--port"

    def __init__(self, host: str, port: int) -> None:
        if not 0 <= port <= _HIGHEST_PORT:
            raise InputError(f"{self.flag}: this must be from 0 to {_HIGHEST_PORT}, not {port}.")
        self.host = host
        self.port = port

    @property
    def address(self) -> str:
        """What to tell a client. It is known once the server listens."""
        return spell_address(self.host, self.port)

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name=type(self).__name__, daemon=True)
        self._thread.start()
        try:
            self._run_in_loop(self._listen())
        except BaseException as error:
            self._stop_loop()
            if isinstance(error, OSError | UnicodeError):
                raise self._cannot_listen(error) from None
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._run_in_loop(self._close())
        finally:
            self._stop_loop()

    @abstractmethod
    async def _listen(self) -> None:
        """Bind the port, and start to answer. An `OSError` becomes a message that names the option to change."""

    @abstractmethod
    async def _close(self) -> None:
        """Close the port and every connection. The tasks that are left are then cancelled."""

    def _run_in_loop(self, job: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(job, self._loop).result()

    def _stop_loop(self) -> None:
        try:
            self._run_in_loop(_cancel_other_tasks())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _cannot_listen(self, error: Exception) -> InputError:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            mend = f"Give another {self.flag}, or 0 for a free one."
            return InputError(f"port {self.port} of {self.host} is in use. {mend}")
        if code == errno.EACCES:
            return InputError(f"port {self.port} needs privileges. Give a {self.flag} from 1024 up.")
        return InputError(f"--host: cannot listen on '{self.host}' ({error}). Give an address of this machine.")


async def _cancel_other_tasks() -> None:
    for task in asyncio.all_tasks() - {asyncio.current_task()}:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    await asyncio.sleep(0)  # transports close on the loop's next turn


async def wait_until(condition: Callable[[], bool], patience: float, pause: float) -> None:
    """Look every `pause` seconds, until the condition holds or `patience` seconds have passed."""
    deadline = time.monotonic() + patience
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(pause)


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach an address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:  # a name, which may stand for anything
        return False


def spell_address(host: str, port: int) -> str:
    """A host and a port, as they stand in a URL."""
    is_ipv6 = ":" in host
    if is_ipv6:
        return f"[{host}]:{port}"
    return f"{host}:{port}"
