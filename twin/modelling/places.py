"""Where in a user's equations something happened. A notebook's cells have line numbers too, but may have no file."""

import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NamedTuple

import casadi

from twin.base.installed import is_installed, is_standard
from twin.math import interpolate
from twin.roots.traced import traced_root

_LIBRARIES = ("twin", "casadi", "numpy", "scipy")


class Place(NamedTuple):
    """A line of a function."""

    code: CodeType
    line: int

    def __str__(self) -> str:
        return f"{Path(self.code.co_filename).name}, line {self.line}"

    def back_to(self, key: object) -> "Place":
        """The nearest line up to this one, in the same function, that has `key` in quotes. Or else this line."""
        quoted = re.compile(rf"""["']{re.escape(str(key))}["']""")
        for line in range(self.line, self.code.co_firstlineno - 1, -1):
            if quoted.search(linecache.getline(self.code.co_filename, line)):
                return Place(self.code, line)
        return self


class Origins:
    """The lines that made the nodes of a trace. Watching is slow, so it is done only once something has gone wrong."""

    def __init__(self) -> None:
        self.returned_at: Place | None = None  # the last line of the last function that returned
        self.solves: dict[int, tuple[casadi.SX, casadi.SX]] = {}  # each unknown and residual, by the root's hash
        self.table_checks: set[int] = set()  # the hashes of the nodes with which `interpolate` checks its table
        self.nodes: list[casadi.SX] = []  # kept alive, so that no other node gets the same hash
        self._places: dict[int, Place | None] = {}

    def place_of(self, node: casadi.SX) -> Place | None:
        """The line that made a node, if that is known."""
        return self._places.get(node.element_hash())

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what is traced inside."""
        previous = sys.getprofile()
        sys.setprofile(self._note)
        try:
            yield
        finally:
            sys.setprofile(previous if callable(previous) else None)

    def _note(self, frame: FrameType, event: str, result: Any) -> None:
        if event != "return":
            return
        if not _is_library(frame):
            self.returned_at = _end_of_return(frame)
        if not (isinstance(result, casadi.SX) and result.is_scalar()):
            return
        if result.element_hash() not in self._places:
            self.nodes.append(result)
            self._places[result.element_hash()] = _first_own(traceback.walk_stack(frame))
        if frame.f_back and frame.f_back.f_code is interpolate.__code__ and result.is_op(casadi.OP_FLOOR):
            self.table_checks.add(result.dep(0).element_hash())
        if frame.f_code is traced_root.__code__:
            self.solves[result.element_hash()] = (frame.f_locals["unknown"], frame.f_locals["residual"])


def place_now() -> Place | None:
    """The line of the equations that is running."""
    return _first_own(traceback.walk_stack(sys._getframe()))


def place_of_error(error: BaseException) -> Place | None:
    """The line of the equations at which an error arose."""
    return _first_own(reversed(list(traceback.walk_tb(error.__traceback__))))


def place_of_function(function: Callable[..., Any]) -> Place | None:
    """The first line of a plain function."""
    code = getattr(function, "__code__", None)
    return Place(code, code.co_firstlineno) if code else None


def located(place: Place | None, message: str) -> str:
    """A message, after its place if that is known."""
    return f"{place}: {message}" if place else message


def _first_own(frames: Iterable[tuple[FrameType, int]]) -> Place | None:
    """From the innermost frame out to the tracer, the first in a user's file, or else in an installed plant's."""
    places: list[Place] = []
    for frame, line in frames:
        if frame.f_globals.get("__package__") == __package__:
            if places:
                break
        elif not _is_library(frame):
            places.append(Place(frame.f_code, line))
    own = [place for place in places if not is_installed(place.code.co_filename)]
    return next(iter(own or places), None)


def _is_library(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    is_generated = frame.f_code.co_qualname.startswith("__create_fn__")  # a dataclass's method
    return package in _LIBRARIES or is_generated or is_standard(frame.f_code.co_filename)


def _end_of_return(frame: FrameType) -> Place:
    """The last line of the statement that is returning, which may be a dictionary of many lines."""
    code = frame.f_code
    instruction_bytes = 2
    positions = list(code.co_positions())[: frame.f_lasti // instruction_bytes + 1]
    return Place(code, max(end or 0 for _, end, _, _ in positions[-2:]) or frame.f_lineno)
