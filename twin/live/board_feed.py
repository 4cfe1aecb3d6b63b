"""Fills a board from a running twin."""

from contextlib import suppress

from twin.base.durations import ticks
from twin.engine.clock import Turn
from twin.engine.simulation import Twin
from twin.live.board import Board
from twin.modelling.operations import Process
from twin.runfile.schema import Header

_LOOKS_AT_A_BATCH = 60


def board_for(twin: Twin, header: Header) -> Board:
    """A board that hears a twin's events. `refresh` gives it the values."""
    estimators = [name for name, runners in twin.runners.items() if not runners[0].private]
    briefing = twin.compiled.briefing(seed=0, period=twin.period)
    board = Board(header, briefing, estimators, truth=True, duration=twin.scenario.duration)
    twin.watchers.append(board)
    if briefing.batch:
        twin.clock.process(_follow_batches(board, twin))
    return board


def refresh(board: Board, twin: Twin) -> None:
    """Show the twin as it is now. Call this on the plant's thread."""
    truth = twin.truth()
    kpis = {}
    with suppress(ArithmeticError, ValueError):  # a plant's KPIs need not be defined early on
        kpis = twin.kpis()
    board.show(twin.view(), truth, truth=truth, kpis=kpis)


def _follow_batches(board: Board, twin: Twin) -> Process:
    """A plant in a hurry is refreshed only once a control period, which would miss the course of each batch."""
    step = twin.compiled.step
    scans = max(ticks(twin.period) // (_LOOKS_AT_A_BATCH * step), 1)
    while True:
        yield twin.clock.after(scans * step, Turn.RECORDER)
        twin.plant_state.observe()
        refresh(board, twin)
