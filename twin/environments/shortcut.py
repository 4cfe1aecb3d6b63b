"""A whole step in one compiled call, for when nothing but the plant acts before the next decision.

A small plant otherwise spends most of its step on the way in and out of compiled code. The call is made of the same
compiled functions as the long way, in the same order.
"""

from typing import Annotated, NamedTuple

import numpy as np

from twin.compiler.jit import lean
from twin.compiler.packing import Packed, packer_for, tuple_type, unpacked
from twin.engine import kernel
from twin.engine.layout import ARRAYS_TYPE
from twin.engine.restarting import RestartableTwin
from twin.engine.scheduling import THROUGH_NOW
from twin.environments.interface import PolicySpaces
from twin.environments.ledger import Ledger, enter
from twin.environments.scaling import scale_actions, scale_readings

NOT_TAKEN = -1


class _Tables(NamedTuple):
    """What stays the same from step to step."""

    control_rows: Annotated[np.ndarray, np.int64, 1]
    control_scales: Annotated[np.ndarray, float, 2]
    commands: Annotated[np.ndarray, float, 2]  # working space
    tag_indices: Annotated[np.ndarray, np.int64, 1]
    tag_scales: Annotated[np.ndarray, float, 2]
    terms: Annotated[np.ndarray, np.int64, 1]  # the ledger's
    book: Annotated[np.ndarray, float, 2]
    ticks: Annotated[np.ndarray, np.int64, 1]


_TABLES_TYPE = tuple_type(_Tables)
_pack = packer_for(_TABLES_TYPE)


class Shortcut:
    """Steps the episodes that have this interface and ledger. It holds addresses, so a copy of them needs its own."""

    def __init__(self, twin: RestartableTwin, interface: PolicySpaces, ledger: Ledger) -> None:
        tables = _Tables(
            control_rows=twin.control_rows,
            control_scales=interface.control_scales,
            commands=np.empty((len(twin.seeds), len(twin.control_rows))),
            tag_indices=interface.tag_indices,
            tag_scales=interface.tag_scales,
            terms=ledger.terms,
            book=ledger.book,
            ticks=ledger.ticks,
        )
        self._tables = Packed(tables, _pack)

    def step(self, twin: RestartableTwin, actions: np.ndarray, observations: np.ndarray) -> int:
        """Apply checked actions, enter the step in the ledger, and fill `observations`. Returns how many are ending.

        After NOT_TAKEN, take the long way. It carries on with any replicas that have moved.
        """
        decision = twin.quiet_decision()
        if decision is None:
            return NOT_TAKEN
        plant = twin.plant_state.packed.block
        ending_count = _step(plant, self._tables.block, twin.clock.tick, decision, actions, observations)
        if ending_count != NOT_TAKEN:
            twin.reach_quiet_decision()
        return ending_count


@lean
def _step(
    plant: np.ndarray, block: np.ndarray, now: int, decision: int, actions: np.ndarray, observations: np.ndarray
) -> int:
    tables = unpacked(block, _TABLES_TYPE)
    scale_actions(actions, tables.control_scales, tables.commands)
    if kernel.command(plant, 0, now, tables.control_rows, tables.commands) != kernel.ALL_SOUND:
        return NOT_TAKEN
    if kernel.advance(plant, 0, len(actions), decision, THROUGH_NOW, False) != kernel.ALL_SOUND:
        return NOT_TAKEN
    ending_count = enter(plant, decision, tables.terms, tables.book, tables.ticks)
    held = unpacked(plant, ARRAYS_TYPE).held
    scale_readings(held, tables.ticks, tables.tag_indices, tables.tag_scales, observations)
    return ending_count
