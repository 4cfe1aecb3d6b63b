"""`twin.watch`: a twin beside a running plant."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

from twin.base.choices import Part
from twin.base.durations import seconds
from twin.base.errors import InputError
from twin.base.exits import exits_as_failures
from twin.base.inputs import collecting_inputs
from twin.base.outputs import check_outputs
from twin.base.plugin_folders import forget_used_folders
from twin.control.events import Event
from twin.live.board import Board
from twin.live.serving import LOOPBACK
from twin.live.stopping import stopped_by_signals
from twin.records.maps import MapLike
from twin.runfile.schema import Header
from twin.runs.reader import Run
from twin.runs.writer import Writer
from twin.scenario.checks import errors_at
from twin.watching.channels import Wiring
from twin.watching.display import Display
from twin.watching.endpoints import endpoint_of, source_for
from twin.watching.instruments import as_watched, check_names, poll_period, stored_scenario
from twin.watching.maps import LoadedWatchMap, load_watch_map
from twin.watching.parts import Parts
from twin.watching.polling import Poller
from twin.watching.recording import Recording, header_for
from twin.watching.scanning import Scanner
from twin.watching.session import Inbox, Session

_TURN = 0.0005  # s


@collecting_inputs()
@exits_as_failures()
def watch(
    address: str,
    map: MapLike,
    *,
    estimators: Sequence[Part] | None = None,
    agent: Part = None,
    duration: float | str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    web: int | None = None,
    on_event: Callable[[Event], object] | None = None,
    stop: threading.Event | None = None,
) -> Run:
    """Record a running plant over Modbus TCP or OPC UA, and run estimators and a shadow agent beside it.

    It only reads. If the link is lost, the readings turn stale, the gap is marked, and it reconnects. An estimator or
    agent that fails or is slow does not stop the recording. docs/watch.md describes the map and the alarms.

    Args:
        address: `modbus://HOST:PORT` or `opc.tcp://HOST:PORT`.
        map: The path of a map file, or a dictionary with the same keys. It names the plant's model, and says where
            each reading and command is.
        estimators: The estimators to run, in any form that `twin.run` accepts. By default, the scenario's own.
        agent: A controller that is asked what it would do, and is never obeyed. It is shown the plant's real commands.
        duration: How long to watch on the plant's clock, in seconds or as text such as "8h". By default, until Ctrl-C
            or `stop`, either of which ends the watch in good order.
        out: The run file, which is written as the watch goes. Without it the record grows in memory.
        force: Whether to replace `out` if it exists. The old file stays until the watch has ended.
        web: A port on 127.0.0.1 for a control room's page, which has no actions. With 0, a free one is picked.
        on_event: A function that is called with each alarm and remark, once it is in the file. The event's `note` is
            a sentence, and its `target` is the tag. The first remark gives the page's address. It should return soon.
        stop: A `threading.Event` that another thread sets to end the watch.

    Returns:
        The record as a run, with no truth. Time counts from the first poll. Its `events` of the category "alarm" hold
        the suspects and the gaps, and `records("shadow")` holds what the agent would have commanded.

    Raises:
        InputError: If the address, the map, an estimator or the agent is not valid, if the device lacks something that
            the map names, or if `out` exists and `force` is not set.
        ConnectionError: If the plant cannot be read at the start.

    Example:
        A plant must be running, such as `twin serve tanks-steps`. `twin registers tanks-steps --map map.toml` writes
        its map.

        >>> import twin
        >>> run = twin.watch("modbus://127.0.0.1:5020", "map.toml", estimators=["ekf"], duration=300)  # doctest: +SKIP
        >>> run.events.query("kind == 'suspect'")[["time", "target"]]  # doctest: +SKIP
    """
    check_outputs([out], force, inputs=[map])
    forget_used_folders()
    endpoint = endpoint_of(address)
    length = _checked_duration(duration)
    loaded = load_watch_map(map)
    check_names(loaded)
    stored = stored_scenario(loaded)
    period = poll_period(loaded)
    parts = Parts(as_watched(stored, loaded), period, _as_list(estimators, stored.estimators), agent)
    compiled = parts.twin.compiled
    wiring = Wiring(loaded, compiled, endpoint.scheme)
    scanner = Scanner(wiring, compiled, loaded.watch_map.clock, period, length)
    poller = Poller(source_for(endpoint, wiring.points, loaded.watch_map), scanner)
    stop = stop or threading.Event()
    inbox = Inbox()

    with ExitStack() as stack:
        stack.enter_context(closing(poller))
        stack.enter_context(_quick_turns())
        samples = poller.first_samples(endpoint.url, wiring.points, loaded.watch_map.timeout)
        origin = datetime.now().astimezone().isoformat(timespec="milliseconds")
        inbox.put(scanner.answered(samples, time.monotonic()))
        poller.start(inbox.put)

        details = {
            "address": endpoint.url,
            "agent": parts.agent_name,
            "agent_period_s": None if compiled.plant.batch else parts.period,
            "poll_period_s": period,
            "plant_clock_at_start_s": None if wiring.clock_point is None else scanner.clock_reading(samples),
        }
        header = header_for(parts.twin, stored, wiring, origin, details)
        opening = f"Watching {endpoint.url}."
        displays = []
        if web is not None:
            board = _board(parts, header, length)
            opening += f" The control room is at {_open_control_room(board, web, stack)}"
            displays.append(Display(board, parts.twin, wiring.commanded).add)

        stack.enter_context(stopped_by_signals(stop.set))
        writer = stack.enter_context(Writer(out, header, force))
        proposed = stored.controls if parts.agent_name else ()
        recording = Recording(writer, list(compiled.inputs), parts.recorded_estimators, proposed)
        session = Session(inbox, parts, recording, displays, on_event or _ignore, stop)
        session.run(poller, scanner, [opening, *wiring.notes, *_unmapped_inputs(loaded, wiring)])
    return writer.result()


@contextmanager
def _quick_turns() -> Iterator[None]:
    """Let threads take turns more often. A poll waits for its turn after each packet, while an estimator computes."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _TURN))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def _checked_duration(duration: float | str | None) -> float:
    if duration is None:
        return math.inf
    with errors_at("duration"):
        length = seconds(duration)
    if not length:
        raise InputError('duration: this must be above 0, such as "1h". Without one, the watch lasts until Ctrl-C.')
    return length


def _as_list(estimators: Sequence[Part] | None, usual: Sequence[str]) -> list[Part]:
    if estimators is None:
        return list(usual)
    is_one = isinstance(estimators, str) or not isinstance(estimators, Sequence)
    return [estimators] if is_one else list(estimators)


def _unmapped_inputs(loaded: LoadedWatchMap, wiring: Wiring) -> list[str]:
    """A note for each input that is likely to move, and that the watch cannot see."""
    scenario = loaded.scenario
    moving = dict.fromkeys([*scenario.controls, *(move.input for move in scenario.schedule)])
    return [
        f"The map has no command for '{name}', so it is taken to stay at its nominal value. If it moves, estimators "
        "will blame sound sensors. Map it under [controls]."
        for name in moving
        if name not in wiring.commanded
    ]


def _board(parts: Parts, header: Header, duration: float) -> Board:
    """On a plant's own clock, the time of day at the start tells nothing of later times."""
    has_own_clock = header.details["watch"]["plant_clock_at_start_s"] is not None
    shown = {"controls": list(parts.twin.scenario.controls), "origin": "" if has_own_clock else header.origin}
    briefing = parts.twin.compiled.briefing(seed=0, period=parts.period)
    estimators = parts.recorded_estimators
    return Board(header.model_copy(update=shown), briefing, estimators, shadow=parts.agent_name, duration=duration)


def _open_control_room(board: Board, port: int, stack: ExitStack) -> str:
    """Returns its address."""
    from twin.control_room.server import ControlRoom

    return stack.enter_context(ControlRoom(board, None, LOOPBACK, port)).address


def _ignore(event: Event) -> None:
    """The `on_event` of a caller who gives none."""
