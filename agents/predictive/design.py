"""The controller's defaults for a plant: its pace, the weights of moves and the firmness of limits."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from agents.predictive.goals import Goals
from agents.predictive.responses import linearised_inside, step_responses
from agents.predictive.timing import Pace, pace_of
from agents.predictive.weights import Costs, answer_of, apparent_delays, least_answer_time
from twin import Briefing, Model, Signal
from twin.modelling.linear_analysis import time_scales
from twin.modelling.linear_model import LinearModel
from twin.modelling.signals import names_of

_TRAVELS = 2.0  # the least time that a plan allows for settling, over an actuator's time from stop to stop
_MARGIN_OF_SCALE = 0.002  # how far a plan stays inside a limit, as a share of the signal's scale,
_MARGIN_SIGMAS = 2.0  # plus this many standard deviations of its sensor,
_WIDEST_MARGIN = 0.2  # but at most this share of the room between the limits
_FIRMNESS = 4.0  # the cost's steepest pull takes a signal through at most the inverse of this share of its margin


class Design(NamedTuple):
    """What follows from a plant's linearisation.

    Attributes:
        pace: Its times.
        loop_delay: The longest time from a command to the first reading that shows it, in seconds.
        answer_time: The seconds in which the quickest control is to answer.
        scales: For each watched signal, how far the controls can move it, but no more than its span.
        sigmas: For each watched signal, the standard deviation of its best sensor, or 0 if it has none.
        cost_scale: How much the cost of a second changes when a signal moves by its scale.
        move_weights: For each control, the cost of a move over its whole range in one period.
    """

    pace: Pace
    loop_delay: float
    answer_time: float
    scales: np.ndarray
    sigmas: np.ndarray
    cost_scale: float
    move_weights: np.ndarray


class SoftLimits(NamedTuple):
    """The limits of some watched signals. A second beyond one costs the square of `roots` times the excess."""

    places: np.ndarray
    low: np.ndarray
    high: np.ndarray
    roots: np.ndarray


def design_for(briefing: Briefing, model: Model, controls: Sequence[Signal], goals: Goals, is_noisy: bool) -> Design:
    """The design of a controller that moves some controls towards its goals, from readings or from the truth."""
    linear = _behind_actuators(briefing, _linearised_where_controls_act(model, controls, goals.watched))
    responses = step_responses(linear, briefing.period)
    ranges = np.array([control.high - control.low for control in controls])
    responses = responses._replace(values=responses.values * ranges)
    spans = np.array([np.ptp(model.span(name)) for name in goals.watched], float)

    pace = pace_of(linear, responses, spans, _inverse_time(linear, goals), briefing.period)
    travel = max(briefing.actuators[control.name].travel_time for control in controls)
    pace = pace._replace(settling=max(pace.settling, _TRAVELS * travel))
    reach = np.abs(responses.values[responses.times <= pace.settling + briefing.period]).max(axis=(0, 2))
    scales = np.where(reach > 0, np.minimum(reach, spans), spans)

    sigmas = np.array([_least_sigma(briefing, model, name) if is_noisy else 0.0 for name in goals.watched])
    costs = Costs(model, goals, scales)
    dead_times = _loop_delays(briefing, linear)
    apparent = apparent_delays(linear, responses, scales, pace)
    answers = []
    for place, control in enumerate(controls):
        least = least_answer_time(briefing.period, dead_times[place], apparent[place])
        answers.append(answer_of(linear, control, sigmas, least, pace))
    return Design(
        pace=pace,
        loop_delay=float((dead_times + apparent).max()),
        answer_time=min(answer.seconds for answer in answers),
        scales=scales,
        sigmas=sigmas,
        cost_scale=costs.scale,
        move_weights=np.array([costs.move_weight(answer, briefing.period) for answer in answers]),
    )


def soft_limits(goals: Goals, design: Design, margin: float) -> SoftLimits:
    """The limits that a plan keeps: the plant's own, drawn in by `margin` times the usual distance."""
    places = np.array([goals.watched.index(name) for name in goals.limits], int)
    low, high = np.array(list(goals.limits.values()), float).reshape(-1, 2).T
    scales = design.scales[places]
    usual = _MARGIN_OF_SCALE * scales + _MARGIN_SIGMAS * design.sigmas[places]
    inset = np.minimum(margin * usual, _WIDEST_MARGIN * (high - low))
    roots = np.sqrt(_FIRMNESS * design.cost_scale / (scales * usual))
    return SoftLimits(places, low + inset, high - inset, roots)


def _linearised_where_controls_act(model: Model, controls: Sequence[Signal], watched: Sequence[str]) -> LinearModel:
    """A control that has no effect at its nominal value, as in a valve's dead zone, is taken at mid-range."""
    names = names_of(controls)
    linear = linearised_inside(model, names, watched)
    answering = [name not in names for name in watched]
    is_idle = np.isinf(linear.dead_times[answering]).all(axis=0)
    middles = {control.name: (control.low + control.high) / 2 for control in compress(controls, is_idle)}
    return linearised_inside(model.with_values(middles), names, watched) if middles else linear


def _behind_actuators(briefing: Briefing, linear: LinearModel) -> LinearModel:
    for name in linear.inputs:
        actuator = briefing.actuators[name]
        linear = linear.behind(name, actuator.dead_time, actuator.lag)
    return linear


def _inverse_time(linear: LinearModel, goals: Goals) -> float:
    """The time of the slowest inverse response of the controlled signals, or else of those that the cost reads."""
    read = [name for name in goals.read if name not in linear.inputs]
    outputs = list(goals.setpoints) or read
    return time_scales(linear.part(outputs=outputs)).inverse if outputs else 0.0


def _loop_delays(briefing: Briefing, linear: LinearModel) -> np.ndarray:
    """For each control, the least time from a command to a reading of a watched signal that shows it."""
    sensing = []
    for name in linear.outputs:
        tags = [tag for tag, sensor in briefing.sensors.items() if sensor.signal == name]
        waits = [briefing.delays[tag] + briefing.sensors[tag].lag + briefing.intervals[tag] / 2 for tag in tags]
        sensing.append(min(waits, default=np.inf))
    delays = (linear.dead_times + np.array(sensing)[:, None]).min(axis=0)
    unmeasured = np.nan_to_num(linear.dead_times.min(axis=0), posinf=0.0)
    return np.where(np.isfinite(delays), delays, unmeasured)


def _least_sigma(briefing: Briefing, model: Model, name: str) -> float:
    nominal = model.nominal[model.index[name]]
    sigmas = [sensor.deviation(nominal) for sensor in briefing.sensors.values() if sensor.signal == name]
    return min(sigmas, default=0.0)
