"""A plant: its equations, its instruments, and how it is scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twin.math import Scalar
from twin.modelling.instruments import Actuator, Analyser, PollGroup, Sensor
from twin.modelling.model import Model
from twin.modelling.operations import Operations
from twin.modelling.signals import Signals


@dataclass(frozen=True)
class Totals:
    """What a run has added up so far, from the true values. `Plant.kpis` computes its KPIs from this.

    Attributes:
        elapsed: The seconds over which the tallies have been integrated.
        integrals: Each tally's integral over those seconds, by name.
        travel: The distance that each input's actuator has moved, in the input's unit.
    """

    elapsed: float
    integrals: Mapping[str, float]
    travel: Mapping[str, float]

    def mean(self, name: str) -> float:
        """Compute a tally's mean over time.

        Args:
            name: The tally's name.

        Returns:
            Its integral divided by the elapsed seconds, or 0 at the start of the run.
        """
        if not self.elapsed:
            return 0.0
        return self.integrals[name] / self.elapsed

    def ratio(self, top: str, bottom: str) -> float:
        """Divide one tally's integral by another's, as for the steam used per tonne of product.

        Args:
            top: The name of the tally in the numerator.
            bottom: The name of the tally in the denominator.

        Returns:
            The ratio, or 0 while the denominator is 0.
        """
        if not self.integrals[bottom]:
            return 0.0
        return self.integrals[top] / self.integrals[bottom]


def _means(totals: Totals) -> dict[str, float]:
    """Compute the default KPIs.

    Args:
        totals: What the run has added up so far.

    Returns:
        The mean over time of each tally other than `cost` and `violations`, which the engine reports itself.
    """
    own = [name for name in totals.integrals if name not in ("cost", "violations")]
    return {name: totals.mean(name) for name in own}


@dataclass(frozen=True)
class Trend:
    """One panel of a report, in which some signals are drawn against time on one axis.

    Attributes:
        title: The panel's title.
        signals: The names of the signals.
    """

    title: str
    signals: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant:
    """Everything that the engine needs to run a plant: its equations, its instruments, and how it is scored.

    A plant called TANK runs with `twin.run(TANK)`, or with more settings as `twin.run({"plant": TANK, ...})`. A
    scenario file names it as `file.py:TANK` or `module:TANK`, or by its registered name.

    Attributes:
        model: The equations.
        sensors: The sensor behind each tag. Agents and estimators see the plant only through these.
        step: The seconds from one *scan* to the next. At each scan the instruments update and the tallies grow.
        period: The seconds from one decision of the agent to the next.
        duration: The default length of a run, in seconds.
        tally: A function `tally(s, p)` that returns rates per second by name, to be integrated over the run. One
            must be `cost`. It is written like the model's dynamics, and `s` also has the outputs.
        kpis: A function from the `Totals` to the KPIs beside `cost`. By default, the mean of each other tally.
        substeps: The number of fixed Runge-Kutta steps that are tried first in each scan. It needs no setting, since
            the engine takes shorter or implicit steps wherever these are not exact enough.
        controls: The inputs that the agent moves. By default, all.
        actuators: The actuator of each input that does not follow its command at once and exactly.
        analysers: The instruments that several tags share, by name.
        bus: The poll groups that the sensors name. The group "default" has no delay or loss unless it is given.
        disturbances: The plant's own kinds of disturbance. Each has the keys of the built-in kind that it stands for.
        setpoints: For each controlled signal, the disturbance signal that is its set-point.
        limits: The lower and upper operating limits of some signals. The share of time outside any of them is the
            KPI `violations`.
        observed: The tags that an environment shows, each with the span that is scaled to [-1, 1]. By default all
            tags, each over its range.
        operations: A SimPy process `operations(shop)` for what is not continuous, such as queues, charges, samples
            and maintenance. `shop` is a `Shop`.
        batch: Whether the operations call for each decision. `period` is then only the usual time between two.
        knowledge: Design knowledge for agents and estimators, which they find in their briefing. It must hold
            nothing of the truth.
        trends: The report's panels. By default, one for each measured signal.
        flowsheet: An SVG drawing. In it, `{signal}` or `{signal:.1f}` stands for that signal's mean over the run in
            the report, and for its live value in the control room.
        units: The unit of each KPI.
        tolerances: For some states, the error that one scan may add, in the state's unit. Every state is also allowed
            1e-7 of its value. It needs no setting, but wider tolerances make a run quicker.
        settle: For a plant that runs in cycles and so has no steady state, a function from a `Model` to the same model
            with its states on that cycle. A plant that is drawn for a `mismatch` starts there.

    Example:
        >>> import twin
        >>> def dynamics(s, p):
        ...     return {"level": (s.inflow - s.level) / 60}, {}
        >>> TANK = twin.Plant(
        ...     model=twin.Model(
        ...         states=[twin.Signal("level", "m", nominal=1.0, low=0.0, high=3.0)],
        ...         inputs=[twin.Signal("inflow", "m³/min", nominal=1.0, low=0.0, high=2.0)],
        ...         dynamics=dynamics,
        ...     ),
        ...     sensors={"level": twin.Sensor(sigma=0.01, lag="5s")},
        ...     step=1,
        ...     period=10,
        ...     duration=3600,
        ...     tally=lambda s, p: {"cost": (s.level - 1.5) ** 2},
        ... )
        >>> twin.run(TANK).kpis["cost"]
        900.0
    """

    model: Model
    sensors: Mapping[str, Sensor]
    step: float
    period: float
    duration: float
    tally: Callable[[Signals, Any], Mapping[str, Scalar]]
    kpis: Callable[[Totals], Mapping[str, float]] = _means
    substeps: int = 1
    controls: Sequence[str] | None = None
    actuators: Mapping[str, Actuator] = field(default_factory=dict)
    analysers: Mapping[str, Analyser] = field(default_factory=dict)
    bus: Mapping[str, PollGroup] = field(default_factory=dict)
    disturbances: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    setpoints: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    observed: Mapping[str, tuple[float, float]] | None = None
    operations: Operations | None = None
    batch: bool = False
    knowledge: Mapping[str, Any] = field(default_factory=dict)
    trends: Sequence[Trend] = ()
    flowsheet: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    tolerances: Mapping[str, float] = field(default_factory=dict)
    settle: Callable[[Model], Model] | None = None
