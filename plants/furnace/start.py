"""The state of a furnace that has run steadily for days, just after a walk."""

from collections.abc import Sequence
from functools import lru_cache

import casadi
import numpy as np

from plants.furnace.parameters import AMBIENT, ZONES, Walls
from twin import Model
from twin.compiler.jit import call, compiled
from twin.compiler.native import Native
from twin.engine.layout import LANES

STEP = 10.0  # s: about the longest that is stable for a cold slab of the design thickness
WALKS = 30
_FUNCTIONS_KEPT = 8


class Settling:
    """Puts a model's nominal states on the cycle that its nominal inputs lead to."""

    def __call__(self, model: Model) -> Model:
        return _settle([model], lanes=1)[0]

    def each_of(self, models: Sequence[Model]) -> list[Model]:
        """The same for models that share their equations. Those with the same pace go side by side."""
        if len(models) == 1 or len({model["pace"].nominal for model in models}) > 1:
            return [self(model) for model in models]
        done = []
        for first in range(0, len(models), LANES):
            done += _settle(models[first : first + LANES], LANES)
        return done


settled = Settling()


def _settle(models: Sequence[Model], lanes: int) -> list[Model]:
    """Run the furnace through many walks. States and givens have a column a lane, and spare lanes repeat a model."""
    model = models[0]
    in_lanes = [models[lane % len(models)] for lane in range(lanes)]
    states = np.column_stack([[signal.nominal for signal in each.states] for each in in_lanes]).astype(float)
    givens = np.column_stack([[signal.nominal for signal in each.givens] for each in in_lanes]).astype(float)
    faces = [model.index[f"{zone}_wall"] for zone in ZONES]
    linings = [model.index[f"{zone}_lining"] for zone in ZONES]
    face_shares = np.array([_face_share(each.parameters.walls) for each in in_lanes])

    pace = model["pace"].nominal
    steps = round(pace / STEP)
    rates = _in_machine_code(model.function, lanes)
    walk = _in_machine_code(model.jump_functions["walks"], lanes)
    for _ in range(WALKS):
        path = _runge_kutta(rates.address, states.ravel(), givens.ravel(), pace / steps, steps)
        path = path.reshape(steps, *states.shape)
        states = walk(path[-1], givens).reshape(states.shape)
        # By itself, the lining would take a day to settle.
        face_paths = np.ascontiguousarray(np.moveaxis(path[:, faces], 0, -1))
        states[linings] = AMBIENT + face_shares * (face_paths.mean(axis=-1) - AMBIENT)

    names = [signal.name for signal in model.states]
    starts = [dict(zip(names, column, strict=True)) for column in states.T.tolist()]
    return [each.with_values(start) for each, start in zip(models, starts, strict=False)]


@lru_cache(maxsize=_FUNCTIONS_KEPT)
def _in_machine_code(function: casadi.Function, lanes: int) -> Native:
    """The first result of a function of the states and the givens."""
    states, givens = function.sx_in()
    result = function.call([states, givens])[0]
    return Native(states, givens, casadi.densify(result), lanes)


def _face_share(walls: Walls) -> float:
    """The share of the hot face's rise above the shop that a lining has, once it loses as much heat as it takes."""
    return walls.inner_conductance / (walls.inner_conductance + walls.outer_conductance)


@compiled
def _runge_kutta(rates: int, start: np.ndarray, givens: np.ndarray, step: float, steps: int) -> np.ndarray:
    """Classical fourth-order steps of the compiled rates at an address. Returns a row of states after each."""
    path = np.empty((steps, len(start)))
    k1 = np.empty_like(start)
    k2 = np.empty_like(start)
    k3 = np.empty_like(start)
    k4 = np.empty_like(start)
    trial = np.empty_like(start)
    states = start
    for number in range(steps):
        call(rates, states, givens, k1)
        call(rates, _moved(states, step / 2, k1, trial), givens, k2)
        call(rates, _moved(states, step / 2, k2, trial), givens, k3)
        call(rates, _moved(states, step, k3, trial), givens, k4)
        for i in range(len(start)):
            path[number, i] = states[i] + step / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i])
        states = path[number]
    return path


@compiled
def _moved(states: np.ndarray, seconds: float, slopes: np.ndarray, trial: np.ndarray) -> np.ndarray:
    for i in range(len(states)):
        trial[i] = states[i] + seconds * slopes[i]
    return trial
