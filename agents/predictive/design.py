"""The controller's defaults for a plant: its pace, the weights of moves and the firmness of limits."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from agents.predictive.goals import Goals
from agents.predictive.models import names_of
from agents.predictive.responses import Responses, linearised_inside, step_responses
from agents.predictive.timing import Pace, pace_of
from twin import Briefing, Model, Signal
from twin.modelling.linear_analysis import time_scales
from twin.modelling.linear_model import LinearModel

_TRAVELS = 2.0  # the least time that a plan allows for settling, over an actuator's time from stop to stop
_SHARE_OF_PERIOD = 0.3  # a control is to answer in this share of a period,
_SHARE_OF_DEAD_TIME = 0.15  # plus this share of its loop's dead time,
_SHARE_OF_APPARENT = 0.35  # plus this share of the dead time that its lags amount to,
_MOVE_FOR_NOISE = 0.15  # or so slowly that a sensor's standard deviation calls for this share of its range,
_SLOWEST_ANSWER = 0.05  # though within this share of the settling time
_SLOWER = 1.2  # from one answer time that is tried to the next
_TYPICAL_MOVE = 0.1  # of a control's range
_SHARE_OF_SLOPE = 0.01  # how much a cost's slope counts in a move's weight, beside its curvature
_SHARE_OF_SCALE = 1e-3  # and how much the effect on any watched signal counts, whatever the cost says of it
_LEAST_WEIGHT = 1e-10  # of the cost's scale in one period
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

    pace = pace_of(linear, responses, spans, _inverse_time(linear, goals))
    travel = max(briefing.actuators[control.name].travel_time for control in controls)
    pace = pace._replace(settling=max(pace.settling, _TRAVELS * travel))
    reach = np.abs(responses.values[responses.times <= pace.settling + briefing.period]).max(axis=(0, 2))
    scales = np.where(reach > 0, np.minimum(reach, spans), spans)

    rates = _Rates(model, goals)
    cost_scale = float(np.abs(rates.change(np.vstack([np.diag(scales), -np.diag(scales)]))).max()) or 1.0
    sigmas = np.array([_least_sigma(briefing, model, name) if is_noisy else 0.0 for name in goals.watched])
    delays = _loop_delays(briefing, linear)
    apparent = _apparent_delays(linear, responses, scales, pace)
    answer_times = _SHARE_OF_PERIOD * briefing.period + _SHARE_OF_DEAD_TIME * delays + _SHARE_OF_APPARENT * apparent
    weights = np.full(len(controls), _LEAST_WEIGHT * cost_scale * briefing.period)
    for control, least in enumerate(answer_times):
        seconds, response = _answer(linear, control, ranges[control], sigmas, least, pace)
        answer_times[control] = seconds
        # At the frequency 1 / seconds, moving the control costs as much as the effect that it has.
        weights[control] += _effect(response, rates, cost_scale, scales) * seconds**2 / briefing.period
    return Design(
        pace, float((delays + apparent).max()), float(answer_times.min()), scales, sigmas, cost_scale, weights
    )


def _answer(
    linear: LinearModel, control: int, size: float, sigmas: np.ndarray, least: float, pace: Pace
) -> tuple[float, np.ndarray]:
    """A time in which a control can answer without following the noise, and its complex response at that pace."""
    slowest = max(_SLOWEST_ANSWER * min(pace.settling, pace.unstable), least)
    times = least * _SLOWER ** np.arange(1 + np.log(slowest / least) // np.log(_SLOWER))
    responses = size * linear.frequency_response(1 / times)[:, :, control]
    answering = [name not in linear.inputs for name in linear.outputs]
    is_clear = (_MOVE_FOR_NOISE * np.abs(responses) > sigmas)[:, answering].any(axis=1)
    chosen = is_clear.argmax() if is_clear.any() else -1
    return times[chosen], responses[chosen]


def soft_limits(goals: Goals, design: Design, margin: float) -> SoftLimits:
    """The limits that a plan keeps: the plant's own, drawn in by `margin` times the usual distance."""
    places = np.array([goals.watched.index(name) for name in goals.limits], int)
    low, high = np.array(list(goals.limits.values()), float).reshape(-1, 2).T
    scales = design.scales[places]
    usual = _MARGIN_OF_SCALE * scales + _MARGIN_SIGMAS * design.sigmas[places]
    inset = np.minimum(margin * usual, _WIDEST_MARGIN * (high - low))
    roots = np.sqrt(_FIRMNESS * design.cost_scale / (scales * usual))
    return SoftLimits(places, low + inset, high - inset, roots)


class _Rates:
    """The cost of a second, near the point at which the controlled signals are at their set-points."""

    def __init__(self, model: Model, goals: Goals) -> None:
        self._function = goals.rate(model)
        self._count = len(goals.read)
        self._rest = goals.at_rest()
        self._givens = [given.nominal for given in model.givens]

    def change(self, departures: np.ndarray) -> np.ndarray:
        """How much it changes for each row of departures of the watched signals, or 0 where it is not finite."""
        if not self._count:
            return np.zeros(len(departures))
        points = np.vstack([self._rest, self._rest + departures[:, : self._count]])
        rates = self._function(points.T, self._givens).full().ravel()
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(rates[1:] - rates[0], posinf=0.0, neginf=0.0)


def _effect(response: np.ndarray, rates: _Rates, cost_scale: float, scales: np.ndarray) -> float:
    """What a second costs while a control swings, for each square of the swing, from the complex response."""
    parts = np.array([response.real, response.imag])
    up = rates.change(_TYPICAL_MOVE * parts)
    down = rates.change(-_TYPICAL_MOVE * parts)
    curvature = np.abs(up + down).sum() / 2
    slope = np.abs(up - down).sum() / 2
    own = (curvature + _SHARE_OF_SLOPE * slope) / _TYPICAL_MOVE**2
    return float(own + _SHARE_OF_SCALE * cost_scale * ((parts / scales) ** 2).sum())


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


def _apparent_delays(linear: LinearModel, responses: Responses, scales: np.ndarray, pace: Pace) -> np.ndarray:
    """For each control, the dead time that several lags in a row amount to.

    It is where the steepest tangent to the step response meets the time axis (Ziegler and Nichols 1942).
    """
    answering = [name not in linear.inputs for name in linear.outputs]
    count = max(np.searchsorted(responses.times, min(pace.settling, pace.unstable)), 2)
    times = np.concatenate([[0.0], responses.times[:count]])
    sizes = np.linalg.norm(responses.values[:count, answering] / scales[answering, None], axis=1)
    sizes = np.vstack([np.zeros(len(linear.inputs)), sizes])
    slopes = np.diff(sizes, axis=0) / np.diff(times)[:, None]
    delays = np.zeros(len(linear.inputs))
    for control, steepest in enumerate(slopes.argmax(axis=0)):
        if slopes[steepest, control] > 0:
            delays[control] = times[steepest] - sizes[steepest, control] / slopes[steepest, control]
    return np.maximum(delays, 0.0)


def _least_sigma(briefing: Briefing, model: Model, name: str) -> float:
    nominal = model.nominal[model.index[name]]
    sigmas = [sensor.deviation(nominal) for sensor in briefing.sensors.values() if sensor.signal == name]
    return min(sigmas, default=0.0)
