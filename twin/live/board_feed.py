"""Fills a board from a running twin."""

from contextlib import suppress

from twin.engine.simulation import Twin
from twin.live.board import Board
from twin.runfile.schema import Header


def board_for(twin: Twin, header: Header) -> Board:
    """A board that hears a twin's events. `refresh` gives it the values."""
    estimators = [name for name, runners in twin.runners.items() if not runners[0].private]
    briefing = twin.compiled.briefing(seed=0, period=twin.period)
    board = Board(header, briefing, estimators, truth=True, duration=twin.scenario.duration)
    twin.watchers.append(board)
    return board


def refresh(board: Board, twin: Twin) -> None:
    """Show the twin as it is now. Call this on the plant's thread."""
    truth = twin.truth()
    kpis = {}
    with suppress(ArithmeticError, ValueError):  # a plant's KPIs need not be defined early on
        kpis = twin.kpis()
    board.show(twin.view(), truth, truth=truth, kpis=kpis)
