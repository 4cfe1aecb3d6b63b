"""What a page may ask of the desk."""

import math
from collections.abc import Mapping
from typing import Any

from twin.live.board_sheet import on_levels
from twin.live.desk import Desk, Reason, RefusedError


def carry_out(desk: Desk, message: Mapping[str, Any]) -> None:
    """Hand a page's action to the desk, which checks its values.

    Raises:
        RefusedError: If the action is not known, or the desk refuses it.
    """
    match message:
        case {"action": "pause"}:
            desk.pause()
        case {"action": "resume"}:
            desk.resume()
        case {"action": "speed", "value": "inf"}:  # JSON has no number for it
            desk.set_speed(math.inf)
        case {"action": "speed", "value": value}:
            desk.set_speed(value)
        case {"action": "setpoint", "name": str(name), "value": value}:
            desk.move_setpoint(name, value)
        case {"action": "take", "name": str(name), "value": value}:
            desk.take_by_hand(name, value)
        case {"action": "give back", "name": str(name)}:
            desk.give_back(name)
        case {"action": "upset", "section": str(section), "table": dict(table)}:
            desk.start_upset(section, table)
        case _:
            raise RefusedError(Reason.BAD_VALUE, "the control room has no such action")


def desk_status(desk: Desk | None) -> dict[str, Any] | None:
    """The pace, and who has the controls, as plain data. There is none without a desk, or before the start."""
    if desk is None:
        return None
    try:
        now = desk.now()
    except RefusedError:
        return None
    return {
        "state": now.state.name.lower(),
        "paused": now.paused,
        "speed": now.speed,
        "client": now.client_in_control,
        "byHand": sorted(now.by_hand),
        "commands": list(on_levels(now.commands, desk.controls.values()).items()),
        "setpoints": list(now.setpoints.items()),
    }
