"""What an agent has to say: its optional method `remarks()`, and those who listen."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from twin.base.errors import ending
from twin.control.events import Event

Listener = Callable[[Event], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Remarks:
    """Asks one agent for its remarks. It is false if the agent has no such method.

    An agent may use the name `remarks` for something else, so nothing that is found there can stop a run.
    """

    def __init__(self, agent: Any) -> None:
        self._ask = _method_of(agent)
        self._said_last: set[str] = set()

    def __bool__(self) -> bool:
        return self._ask is not None

    def take(self) -> list[str]:
        """The agent's new sentences. One that it also gave at the last call is not new."""
        if self._ask is None:
            return []
        try:
            sentences = _as_sentences(self._ask())
        except Exception as error:
            self._ask = None
            return [f"Its method remarks() failed, and is not called again. {ending(error)}"]
        new = [sentence for sentence in sentences if sentence not in self._said_last]
        self._said_last = set(sentences)
        return new


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hand a listener each remark of the simulations that run meanwhile, whether or not they are recorded."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell_listener(remark: Event) -> None:
    """Pass a remark to whoever is `listening`."""
    listener = _listener.get()
    if listener is not None:
        listener(remark)


def _method_of(agent: Any) -> Callable[[], Any] | None:
    """The agent's `remarks`, if that is a function which needs no arguments."""
    try:
        method = agent.remarks
        inspect.signature(method).bind()
    except Exception:  # a property of that name may raise anything
        return None
    return method if inspect.isroutine(method) else None


def _as_sentences(said: Any) -> list[str]:
    if said is None:
        return []
    sentences = [said] if isinstance(said, str) else list(said)
    if not all(isinstance(sentence, str) for sentence in sentences):
        raise TypeError("it must return a list of strings")
    return [sentence for sentence in sentences if sentence]
