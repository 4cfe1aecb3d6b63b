"""The translation between a plant's readings and commands, and a policy's observations and actions."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self

import numpy as np
from gymnasium.spaces import Box

from twin.base.durations import ticks
from twin.base.errors import InputError, require, unknown
from twin.control.construction import Underlying
from twin.control.protocols import Briefing, Failure, View
from twin.environments.conditions import Conditions, ObservationNames
from twin.environments.options import PolicyOptions, Span
from twin.environments.scaling import ALL_FINITE, clip_actions, scale_actions, scale_readings
from twin.modelling.model import Model

ViewOfReplica = Callable[[int], View]
"""Views are asked for one at a time, since they are slow to build and most steps need none."""


class PolicySpaces:
    """A scenario's observations and actions, for any number of replicas. docs/environments.md defines them.

    Attributes:
        shaping: The options that say what is observed and what an action means.
        controls: The control that each entry of an action moves.
        control_scales: A row for each of them, with the columns that scaling.py names.
        tag_indices: The place of each observed tag among the held readings.
        tag_scales: A row for each of those, likewise.
        names: The name of each entry of an observation.
        action_space: The actions of one replica.
        observation_space: The observations of one replica.
        base_agents: With residual actions, the agent underneath each replica.
    """

    def __init__(self, briefing: Briefing, shaping: PolicyOptions) -> None:
        self.shaping = shaping
        self.controls = tuple(control.name for control in briefing.controls)
        stops = [(control.low, control.high) for control in briefing.controls]
        self.control_scales = np.array(stops, float)

        tags = list(briefing.sensors)
        tag_indices = [tags.index(tag) for tag in briefing.observed]
        self.tag_indices = np.array(tag_indices, np.int64)
        self.tag_scales = _tag_scales(briefing)
        self._estimate_spans = _estimate_spans(shaping, briefing.model)

        latest_names = _latest_names(briefing.observed, self._estimate_spans)
        self._latest_size = len(latest_names)
        names = _with_earlier_names(latest_names, shaping.history)
        self.names = ObservationNames.of(names, Conditions.of(briefing, self._estimate_spans, shaping), shaping)
        self.action_space = _unit_box(len(self.controls))
        self.observation_space = _unit_box(len(self.names))
        self.names.write_on(self.observation_space)

        self._history: np.ndarray | None = None
        self.base_agents: list[Underlying] = []

    def begin(self, bases: Sequence[Underlying]) -> None:
        """Start an episode. With residual actions, `bases` has each replica's agent, and otherwise it is empty."""
        self._history = None
        self.base_agents = list(bases)

    def observe(self, held: np.ndarray, now: int | np.ndarray, view: ViewOfReplica) -> np.ndarray:
        """An observation for each replica's row of held readings. `now` is in ticks, for all or for each."""
        if not isinstance(now, np.ndarray):
            now = np.full(len(held), now, np.int64)
        return self.with_history(self._latest(held, now, view))

    def new_latest(self, count: int) -> np.ndarray:
        """Room for the observations of `count` replicas, without their history."""
        return np.empty((count, self._latest_size), np.float32)

    def with_history(self, latest: np.ndarray) -> np.ndarray:
        """The whole observations, once the latest have been added to the history."""
        if self.shaping.history == 1:
            return latest
        if self._history is None:  # the first observation stands in for those before it
            self._history = np.tile(latest, self.shaping.history)
        without_oldest = self._history[:, : -self._latest_size]
        self._history = np.concatenate([latest, without_oldest], axis=1)
        return self._history.copy()

    def observe_first(self, held: np.ndarray, now: np.ndarray, view: ViewOfReplica, replicas: list[int]) -> np.ndarray:
        """The first observations of some replicas' new episodes. The other replicas keep their history."""
        latest = self._latest(held[replicas], now[replicas], lambda row: view(replicas[row]))
        if self.shaping.history == 1:
            return latest
        if self._history is None:
            self._history = np.zeros((len(held), len(self.names)), np.float32)
        self._history[replicas] = np.tile(latest, self.shaping.history)
        return self._history[replicas]

    def without_agents(self) -> Self:
        """A shallow copy that has no underlying agents."""
        other = copy.copy(self)
        other.base_agents = []
        return other

    def check_actions(self, actions: object, shape: tuple[int, ...]) -> np.ndarray:
        """A copy of a user's actions, with a row for each replica and clipped to ±1. They must have this shape."""
        try:
            rows = np.array(actions, float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"an action must be an array of numbers, not {actions!r}.") from None
        if rows.shape != shape:
            raise InputError(f"an action must have the shape {shape}, for {self.controls}, not {rows.shape}.")
        if rows.ndim == 1:
            rows = rows[np.newaxis]
        broken = clip_actions(rows)
        if broken != ALL_FINITE:
            raise InputError(f"the action for '{self.controls[broken]}' is not finite. The step was not taken.")
        return rows

    def commands(
        self, actions: np.ndarray, view: ViewOfReplica, idle: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[tuple[int, Failure]]]:
        """The commands that checked actions stand for, and each replica whose underlying agent failed.

        `idle` marks the replicas whose underlying agents are not to be asked.
        """
        if self.base_agents:
            return self._residual_commands(actions, view, idle)
        commands = np.empty(actions.shape)
        scale_actions(actions, self.control_scales, commands)
        return commands, []

    def action(self, decided: Mapping[str, float] | Failure, last: Mapping[str, float]) -> np.ndarray:
        """The action that gives the commands which an agent has decided. Those that it left out are the last."""
        if isinstance(decided, Failure):
            decided = decided.fallback or {}
        if not math.isfinite(sum(decided.values())):
            decided = {}
        for name in decided:
            require("control", name, self.controls, "the agent's action")
        commands = np.array([decided.get(name, last[name]) for name in self.controls])
        low, high = self.control_scales.T
        action = 2 * (commands - low) / (high - low) - 1
        return np.clip(action, -1, 1)

    def _residual_commands(
        self, actions: np.ndarray, view: ViewOfReplica, idle: np.ndarray | None
    ) -> tuple[np.ndarray, list[tuple[int, Failure]]]:
        base_commands = []
        failures = []
        for replica, agent in enumerate(self.base_agents):
            is_idle = idle is not None and idle[replica]
            failure = None if is_idle else agent.act(view(replica))
            if failure:
                failures.append((replica, failure))
            base_commands.append([agent.commands.get(name, 0.0) for name in self.controls])  # an idle one may have none
        ranges = np.ptp(self.control_scales, axis=1)
        largest_moves = self.shaping.residual_scale * ranges
        commands = np.array(base_commands) + actions * largest_moves
        return commands, failures

    def _latest(self, held: np.ndarray, now: np.ndarray, view: ViewOfReplica) -> np.ndarray:
        latest = self.new_latest(len(held))
        scale_readings(held, now, self.tag_indices, self.tag_scales, latest)
        if self._estimate_spans:
            first_estimate = self._latest_size - len(self._estimate_spans)
            for replica in range(len(held)):
                latest[replica, first_estimate:] = self._scaled_estimates(view(replica))
        return latest

    def _scaled_estimates(self, view: View) -> np.ndarray:
        values = self._estimated_values(view)
        shares = []
        for name, (low, high) in self._estimate_spans.items():
            middle = (low + high) / 2
            value = values.get(name, middle)  # until its estimator first reports
            shares.append((value - low) / (high - low))
        scaled = 2 * np.array(shares) - 1
        return np.clip(scaled, -1, 1)

    def _estimated_values(self, view: View) -> dict[str, float]:
        """The values of all estimators. Where several give the same name, the first estimator counts."""
        values: dict[str, float] = {}
        for estimate in reversed(list(view.estimates.values())):
            values.update(estimate.values)
        missing = [name for name in self._estimate_spans if name not in values]
        all_have_reported = len(view.estimates) >= len(self.shaping.estimators)
        if missing and all_have_reported:
            raise unknown("estimate", min(missing), values, "estimates")
        return values


def _tag_scales(briefing: Briefing) -> np.ndarray:
    """A row for each observed tag, with the columns that scaling.py names."""
    rows = []
    for tag, (low, high) in briefing.observed.items():
        stale_after = ticks(briefing.stale_after[tag])
        rows.append((low, high, stale_after))
    return np.array(rows, float).reshape(-1, 3)


def _estimate_spans(shaping: PolicyOptions, model: Model) -> dict[str, Span]:
    """The estimates that an observation shows, each with its span."""
    if not shaping.estimators:
        return {}
    wanted = shaping.estimates or [state.name for state in model.states]
    spans = dict(wanted) if isinstance(wanted, Mapping) else {name: model.span(name) for name in wanted}
    for span in spans.values():
        is_pair = np.shape(span) == (2,)
        if not (is_pair and span[0] < span[1]):
            raise InputError("each span under estimates must be (low, high), with low below high.")
    return spans


def _latest_names(tags: Collection[str], estimates: Collection[str]) -> list[str]:
    """The names of the entries of an observation without history."""
    names = list(tags)
    names += [f"{tag}.age" for tag in tags]
    names += [f"{name}.estimate" for name in estimates]
    return names


def _with_earlier_names(latest_names: list[str], history: int) -> list[str]:
    names = list(latest_names)
    for steps_back in range(1, history):
        names += [f"{name}[-{steps_back}]" for name in latest_names]
    return names


def _unit_box(size: int) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)
