"""The furnace's network, from what an estimator makes of the readings while the fuel is excited."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import twin
from agents.predictive.furnace_network import FUELS, SLAB_STATES, SLOW, ZONE_STATES, Charge, ambient, wiring
from agents.predictive.recipes import Experiment, Recipe
from estimators.neural import kernels
from estimators.neural.model import NeuralModel, Series
from estimators.neural.structure import Input, Structure
from estimators.neural.training import levenberg_marquardt, mean_square, random_start
from twin import Briefing, InputError, View

_SETTLING = 1800.0  # s that the estimator is given before its values are used
_SLAB_UNITS = 2  # times the recipe's `hidden`: a slab passes through a far wider range than a zone


class _Logbook:
    """An estimator that writes down each period without a walk, for the zones and for every slab."""

    def __init__(self, briefing: Briefing, zones: list[dict[str, float]], slabs: list[np.ndarray]) -> None:
        self._charge, self._zones, self._slabs = Charge(briefing.model, briefing.knowledge["positions"]), zones, slabs
        self._last: tuple[float, dict[str, float], np.ndarray] | None = None

    def update(self, view: View) -> None:
        if view.time < _SETTLING:
            return
        values = dict(next(iter(view.estimates.values())).values)
        slabs = self._charge.slabs(values)
        if self._last and self._last[0] == view["walks"]:
            _, before, earlier = self._last
            now = before | {name: view.commands[name] for name in (*FUELS, "air_ratio")}
            row = {name: now[name] for name in (*ZONE_STATES, *FUELS, *SLOW)} | self._charge.loads(earlier[:, 1])
            self._zones.append(row | {f"next {name}": values[name] for name in ZONE_STATES})
            seen = [
                ambient(before[f"{z}_temperature"], values[f"{z}_temperature"]) for z in self._charge.zones.values()
            ]
            self._slabs.append(np.column_stack([earlier, seen, slabs[:, :2]]))
        self._last = view["walks"], values, slabs


def record(
    scenario: twin.Scenario, experiment: Experiment, estimators: Sequence[str], seed: int
) -> dict[str, pd.DataFrame]:
    """One run. For each output, a table of the signals at a period's start, and of `next OUTPUT` at its end."""
    if scenario.plant != "furnace":
        raise InputError(f"the furnace's recipe cannot use a scenario of the plant '{scenario.plant}'.")
    zones: list[dict[str, float]] = []
    slabs: list[np.ndarray] = []
    excitation = {key: getattr(experiment, key) for key in ("options", "amplitude", "hold")}
    excitation["agent"] = experiment.agent or "pid"
    settings = experiment.settings | {"options.prbs": excitation, "duration": experiment.duration or scenario.duration}
    logbook = partial(_Logbook, zones=zones, slabs=slabs)
    twin.run(scenario, agent="prbs", estimators=[*estimators, logbook], seed=seed, settings=settings, record=False)
    if not zones:
        raise InputError(f"too few rows: the furnace's experiments must last over {_SETTLING / 60:g} minutes.")
    columns = [*SLAB_STATES, "slab_thickness", "slab_ambient", *(f"next {name}" for name in SLAB_STATES)]
    tables = pd.DataFrame(zones), pd.DataFrame(np.concatenate(slabs), columns=columns)
    return {name: tables[name in SLAB_STATES] for name in wiring()}


def train(
    runs: Sequence[twin.Run], scenarios: Sequence[twin.Scenario], recipe: Recipe, progress: Callable[[float], None]
) -> NeuralModel:
    """A network of the furnace's zones and of a slab. Of every six runs, one stops the training and one scores it."""
    if runs:
        raise InputError("the furnace's own recipe runs its experiments itself. Name a scenario, or give a --recipe.")
    plan = [experiment for experiment in recipe.experiments for _ in range(experiment.runs)]
    if len(plan) < 6 or not recipe.estimators or recipe.period:
        raise InputError("the furnace's recipe needs six runs or more, an estimator such as ekf, and no period.")
    records, models = [], []
    for number, experiment in enumerate(plan):
        scenario = (
            twin.load_scenario(experiment.scenario) if experiment.scenario else scenarios[number % len(scenarios)]
        )
        records.append(record(scenario, experiment, recipe.estimators, recipe.seed + number))
        progress(0.7 * (number + 1) / len(plan))
    wires, roles = wiring(), np.maximum(np.arange(len(records)) % 6, 3)
    whole = {name: column for output in wires for name, column in pd.concat(r[output] for r in records).items()}
    inputs = dict.fromkeys(name for names in wires.values() for name in names if name not in wires)
    bounds = {name: (whole[name].min(), whole[name].max() + 1e-9) for name in (*wires, *inputs)}
    shared: dict[str, Any] = {"na": 1, "direct": True, "period": scenarios[0].period, "bounds": bounds}
    for output, names in wires.items():
        hidden = recipe.hidden * (_SLAB_UNITS if output in SLAB_STATES else 1)
        structure = Structure(outputs=(output,), inputs=tuple(Input(name=n) for n in names), hidden=hidden, **shared)
        parts = ([r[output] for r, role in zip(records, roles, strict=True) if role == wanted] for wanted in (3, 4))
        training, stopping = (_series(structure, pd.concat(part), recipe.windows) for part in parts)
        models.append(_fit(structure, training, stopping, recipe))
        progress(0.7 + 0.3 * len(models) / len(wires))
    hidden = sum(model.structure.hidden for model in models)
    model = _joined(
        Structure(outputs=tuple(wires), inputs=tuple(Input(name=n) for n in inputs), hidden=hidden, **shared), models
    )
    details = {
        "trainer": recipe.trainer,
        "estimators": recipe.estimators,
        "recipe": recipe.model_dump(mode="json"),
        "validation": errors(model, [r for r, role in zip(records, roles, strict=True) if role == 5]),
        "means": {name: float(whole[name].median()) for name in bounds},
    }
    return replace(model, details=details)


def errors(model: NeuralModel, records: Sequence[dict[str, pd.DataFrame]]) -> dict[str, dict[str, float]]:
    """For each output, RMS errors in K: a period ahead, which is the training's horizon, and of assuming no change."""
    structure, found = model.structure, {}
    for place, output in enumerate(structure.outputs):
        table = pd.concat(record[output] for record in records)
        predicted = structure.unscale(model.run(_series(structure, table, len(table)))[0])[:, place]
        own, still = (float(np.sqrt(np.mean((p - table[f"next {output}"]) ** 2))) for p in (predicted, table[output]))
        found[output] = {"one_step_rmse": own, "horizon_rmse": own, "persistence_rmse": still}
    return found


def _series(structure: Structure, table: pd.DataFrame, count: int) -> Series:
    """Up to `count` of a table's rows, each as a pair of samples."""
    table = table.iloc[np.sort(np.random.default_rng(0).permutation(len(table))[:count])]
    names = [*structure.signals, *(f"next {name}" for name in structure.signals)]
    pairs = table.reindex(columns=names, fill_value=0.0).to_numpy(float).reshape(2 * len(table), -1)
    return Series(structure.scale(pairs), np.tile([kernels.SKIP, kernels.MEASURED], len(table)))


def _fit(structure: Structure, training: Series, stopping: Series, recipe: Recipe) -> NeuralModel:
    starts = (random_start(structure, training, recipe.seed + start) for start in range(recipe.starts))
    fit = partial(levenberg_marquardt, iterations=recipe.iterations, decay=recipe.decay)
    return min((fit(start, training, stopping) for start in starts), key=lambda model: mean_square(model, stopping))


def _joined(structure: Structure, models: Sequence[NeuralModel]) -> NeuralModel:
    """One network, in which each of `models` gives an output and keeps its own hidden units."""
    weights, first = np.zeros(structure.size), 0
    parts = structure.parts(weights)
    for place, model in enumerate(models):
        own, units = model.structure.parts(model.weights), slice(first, first + model.structure.hidden)
        columns = [structure.signals.index(name) for name in model.structure.signals]
        parts["hidden.weight"][units, columns], parts["hidden.bias"][units] = own["hidden.weight"], own["hidden.bias"]
        parts["output.weight"][place, units] = own["output.weight"][0]
        parts["direct.weight"][place, columns] = own["direct.weight"][0]
        parts["output.bias"][place], first = own["output.bias"][0], units.stop
    return NeuralModel(structure, weights)
