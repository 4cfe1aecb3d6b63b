"""The state of a furnace that has run steadily for days, just after a walk."""

import casadi
import numpy as np

from plants.furnace.model import AMBIENT
from plants.furnace.parameters import ZONES
from twin import Model

STEP = 10.0  # s: about the longest that is stable for a cold slab of the design thickness
WALKS = 30


def running(model: Model) -> Model:
    """The model with its nominal states on the cycle that its nominal inputs lead to."""
    count, walls = len(model.states), model.parameters.walls
    states, givens = model.nominal[:count].copy(), model.nominal[count : count + len(model.givens)]
    steps = round(model["pace"].nominal / STEP)
    interval = _runge_kutta(model, model["pace"].nominal / steps).mapaccum(steps)
    share = walls.inner_conductance / (walls.inner_conductance + walls.outer_conductance)
    faces, linings = ([model.index[f"{zone}_{part}"] for zone in ZONES] for part in ("wall", "lining"))
    for _ in range(WALKS):
        path = interval(states, givens).full()
        states = model.jump_functions["walks"](path[:, -1], givens).full().ravel()
        states[linings] = AMBIENT + share * (np.mean(path[faces], axis=1) - AMBIENT)  # or it would take a day
    return model.with_values({signal.name: float(x) for signal, x in zip(model.states, states, strict=True)})


def _runge_kutta(model: Model, step: float) -> casadi.Function:
    states, givens = model.function.mx_in()
    slopes = [model.function(states, givens)[0]]
    for share in (0.5, 0.5, 1.0):
        slopes.append(model.function(states + share * step * slopes[-1], givens)[0])
    change = step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return casadi.Function("step", [states, givens], [states + change])
