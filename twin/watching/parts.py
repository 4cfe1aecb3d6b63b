"""The estimators and the agent of a watch, which are built again whenever they must start afresh."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from twin.base.choices import Part, label
from twin.base.errors import InputError, ending, origin
from twin.control.construction import fresh
from twin.control.estimator_runner import EstimatorRunner
from twin.control.own_estimators import HasOwnEstimators
from twin.control.protocols import Failure
from twin.engine.arguments import checked_period, period_of
from twin.engine.simulation import Twin
from twin.scenario.schema import Scenario
from twin.watching.instruments import with_later_readings


class Team(NamedTuple):
    """Estimators and an agent that have seen nothing yet."""

    runners: list[EstimatorRunner]
    agent: Any  # or None


class Parts:
    """Builds teams. The first is of the very instances that were given, and later ones are of their copies.

    One team is built at once, so that a mistake shows before the watch starts.

    Attributes:
        twin: A twin of the watched scenario. It gives briefings, and never runs.
        agent_name: The agent's name, which is empty if there is none.
        period: The seconds between the agent's decisions, or the scenario's period if there is no agent.
        has_work: Whether there is any estimator or agent.
        recorded_estimators: The names of the estimators, but for an agent's private aids.
    """

    def __init__(self, scenario: Scenario, poll_period: float, estimators: Sequence[Part], agent: Part) -> None:
        self.twin = Twin(scenario)
        self.agent_name = "" if agent is None else label(agent)
        self._late = with_later_readings(scenario, max(poll_period, scenario.period))
        self._spare_estimators = [_copy(part) for part in estimators]
        self._spare_agent = _copy(agent)
        first_agent = self._build_agent(agent, estimators)
        self._first: tuple[Any, Sequence[Part]] | None = (first_agent, estimators)

        runners = self._build_estimators(estimators, first_agent, {})
        self.recorded_estimators = [runner.name for runner in runners if not runner.private]
        self.has_work = bool(runners) or agent is not None
        self.period = scenario.period
        if agent is not None:
            self.period = checked_period(getattr(first_agent, "period", None) or period_of(agent, scenario), scenario)

    def new_team(self, start: Mapping[str, float]) -> Team:
        """A team whose estimators are told that the plant starts with these states, inputs and disturbances."""
        if self._first is not None:
            agent, estimators = self._first
            self._first = None
        else:
            estimators = [_copy(part) for part in self._spare_estimators]
            agent = self._build_agent(_copy(self._spare_agent), estimators)
        try:
            return Team(self._build_estimators(estimators, agent, start), agent)
        except InputError:  # there, the plant may be at rest in a way that hides a state
            return Team(self._build_estimators(estimators, agent, {}), agent)

    def _build_agent(self, part: Part, estimators: Sequence[Part]) -> Any:
        """The agent is told the scenario's own nominal values, since those are what it was tuned for."""
        if part is None:
            return None
        agent = self.twin.build("agent", part)
        if getattr(agent, "oracle", False):
            raise InputError(f"the agent '{self.agent_name}' needs the truth, which a watch lacks. Choose another.")
        if isinstance(agent, HasOwnEstimators):
            agent.keep_apart_from(estimators)
        return agent

    def _build_estimators(self, parts: Sequence[Part], agent: Any, start: Mapping[str, float]) -> list[EstimatorRunner]:
        needs = getattr(agent, "estimators", {})
        if not (parts or needs):
            return []
        scenario = self._late.model_copy(update={"nominal": {**self._late.nominal, **start}})
        host = Twin(scenario, estimators=parts, needs=needs)
        return [replicas[0] for replicas in host.runners.values()]


def failure_of(error: BaseException) -> Failure:
    """What an estimator or agent that raised an error, or called `exit`, has returned in effect."""
    if isinstance(error, InputError) and isinstance(error, KeyError):  # it asked its view for a tag
        return Failure(f"{error} Only the map's tags can be read")
    if isinstance(error, InputError):
        return Failure(str(error).rstrip("."))
    return Failure(f"{ending(error)} ({origin(error)})")


def _copy(part: Part) -> Part:
    """An instance that holds a lock or a file cannot be copied, so it serves again as it is."""
    if part is None:
        return None
    try:
        return fresh(part)
    except TypeError:
        return part
