"""What agents and estimators are given, and what they return. Nothing here leads back to the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from twin.control.readings import Arrivals, Readings
from twin.math import Scalar
from twin.modelling.instruments import Actuator, Sensor
from twin.modelling.model import Model, Signal, Signals
from twin.scenario.upsets import Move


@dataclass(frozen=True, eq=False)
class Briefing:
    """What an engineer knows before the run: the design model and the data sheets.

    The class of an agent or estimator gets a briefing as its first argument.

    Attributes:
        plant: The plant's name.
        model: The nominal model. It never has the true parameters or the true starting state.
        controls: The inputs that the agent moves, each with the bounds of its actuator.
        sensors: Each tag's sensor, with its `signal` and range filled in. Its `resolution` includes the step of
            its register.
        intervals: The seconds between each tag's readings. It is infinite for a tag that is sampled on demand.
        delays: The longest time that each tag's reading takes to arrive, in seconds.
        stale_after: The age at which each tag's held value turns stale, in seconds.
        observed: The tags that a Gymnasium environment shows, each with the span that it scales to [-1, 1].
        actuators: The actuators, by the name of the input that each one moves.
        setpoints: For each controlled signal, the tag of its set-point.
        knowledge: What else the plant's engineers know, such as its static `balances`.
        options: The scenario's options for each agent and estimator, for one that builds on another.
        schedule: The scenario's planned moves. Each sets an `input` to a `value` from its `start`, in seconds.
        period: The seconds between calls, unless the agent or estimator sets a `period` attribute of its own.
        batch: Whether the plant's operations call for each decision, so that `period` is only the usual one.
        step: The seconds between scans of the instruments.
        substeps: The number of integration steps in one `step`.
        seed: A seed for the agent's own random numbers. It is not the run's seed.
        tally: The plant's function `tally(s, p)`, whose `cost` is the rate by which agents are ranked.
        limits: The lower and upper operating limits of some signals.
        uncertainty: The standard deviation of each parameter, and of each disturbance's starting value, that is not
            known exactly, in its own unit. Each sensor and actuator has an `uncertainty` of its own.
        periods: The option `period` of each agent and estimator that has one, as written. `options` leaves it out.
    """

    plant: str
    model: Model
    controls: tuple[Signal, ...]
    sensors: Mapping[str, Sensor]
    intervals: Mapping[str, float]
    delays: Mapping[str, float]
    stale_after: Mapping[str, float]
    observed: Mapping[str, tuple[float, float]]
    actuators: Mapping[str, Actuator]
    setpoints: Mapping[str, str]
    knowledge: Mapping[str, Any]
    options: Mapping[str, Mapping[str, Any]]
    schedule: Sequence[Move]
    period: float
    batch: bool
    step: float
    substeps: int
    seed: int
    tally: Callable[[Signals, Any], Mapping[str, Scalar]] | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    periods: Mapping[str, float | str] = field(default_factory=dict)

    def scheduled(self, time: float) -> dict[str, float]:
        """Find what the schedule asks of each control at some time.

        Args:
            time: Seconds from the start of the run.

        Returns:
            For each control, the last value scheduled by then, or its nominal value if there is none.
        """
        values = {control.name: control.nominal for control in self.controls}
        for move in self.schedule:
            if move.start <= time and move.input in values:
                values[move.input] = move.value
        return values


@dataclass(frozen=True)
class Estimate:
    """The result of one update of an estimator.

    Attributes:
        values: The estimated quantities, by name. One that is named after a signal or parameter of the plant is
            in its unit, and is scored against the truth.
        sigmas: The standard deviations of some or all of the values, in the same units.
        suspects: The tags that seem to be faulty now.
        batch: In a batch plant, the number of the batch whose samples the values stand for.
    """

    values: Mapping[str, float]
    sigmas: Mapping[str, float] = field(default_factory=dict)
    suspects: Sequence[str] = ()
    batch: int | None = None


@dataclass(frozen=True)
class Failure:
    """What an agent or estimator returns when it has no result.

    The run counts the failure. The last good action or estimate stays in force, unless an agent gives a fallback.

    Attributes:
        reason: What went wrong. It is shown in the run's events and in its report.
        fallback: An agent's commands to use in the meantime, by the control's name, such as those of a simpler
            controller. A control that is left out stays as it is.
    """

    reason: str
    fallback: Mapping[str, float] | None = None


@dataclass(frozen=True, slots=True)
class View:
    """What the control room shows at one instant. An agent or estimator gets one at each call.

    `view["tag"]` is that tag's held value: its newest good reading, or its nominal value until the first arrives.

    Attributes:
        time: Seconds from the start of the run.
        readings: Each tag's held `Reading`, which also tells its age and quality.
        commands: The last command to each input.
        estimates: Each estimator's latest result, by the estimator's name. A class or a function has its own name.
        arrivals: For an estimator, every `Reading` that has arrived since its last update. An agent gets None.
        moves: For an estimator, the time and values of the commands since its last update.
        truth: Every true signal and parameter, but only for an agent whose class sets `oracle = True`. With a
            mismatch it also has each drawn actuator's size, as `actuators.INPUT`.
        failed: The names of the estimators whose last update failed, so that their latest result is an old one.
    """

    time: float
    readings: Readings
    commands: Mapping[str, float]
    estimates: Mapping[str, Estimate]
    arrivals: Arrivals | None = None
    moves: Sequence[tuple[float, Mapping[str, float]]] = ()
    truth: Mapping[str, float] | None = None
    failed: Sequence[str] = ()

    def __getitem__(self, tag: str) -> float:
        return self.readings.value(tag)


Action = Mapping[str, float]
"""A command for some or all controls, in their own units. The others stay as they are."""


class Agent(Protocol):
    """A controller. Its class is called as `Agent(briefing, **options)`, once a run.

    It may have the attributes `period` (seconds between its decisions), `oracle` (True to see the truth) and
    `estimators` (the registered estimators that it needs, each with its default options).

    It may also have a method `remarks()`, which returns a list of the sentences that it has to say since the last
    call. That is called before the first decision and after each. The sentences become events of the run.
    """

    def act(self, view: View) -> Action | Failure:
        """Decide the commands from now until the next decision.

        Args:
            view: What the control room shows now.

        Returns:
            Commands by the control's name, each in the control's own unit. A control that is left out stays as it
            is. A `Failure` leaves them all as they are, unless it has a `fallback`.
        """
        ...


class Estimator(Protocol):
    """A soft sensor. Its class is called as `Estimator(briefing, **options)`, once a run.

    It may have the attribute `period`, the seconds between its updates.
    """

    def update(self, view: View) -> Estimate | Failure | None:
        """Take in the new readings, and estimate the plant as it is now.

        Args:
            view: What the control room shows now. Its `arrivals` and `moves` are the readings and commands since
                the last update.

        Returns:
            The estimate, or a `Failure` if none could be made, or None if there is nothing new.
        """
        ...
