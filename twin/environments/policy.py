"""Any policy as an agent."""

from typing import Any

import numpy as np

from twin.base.choices import label
from twin.base.durations import ticks
from twin.base.errors import InputError
from twin.control.construction import Underlying, build, fresh
from twin.control.copying import independent_copy
from twin.control.protocols import Briefing, Failure, View
from twin.environments.interface import PolicySpaces
from twin.environments.options import PolicyOptions


class PolicyAgent:
    """Runs a policy on the observations that an environment would give it.

    The policy is a function of the observation, or has `predict` as in Stable-Baselines3. The options are those
    of the environment that it learnt in: `history`, `estimators`, `estimates`, `residual` and `residual_scale`.
    """

    def __init__(self, briefing: Briefing, policy: Any, **shaping: Any) -> None:
        options = PolicyOptions.from_keywords(shaping)
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError("a policy must be a function of the observation, or have a method predict.")
        self._policy = policy
        self._interface = PolicySpaces(briefing, options)
        self.observation_names = self._interface.names
        self.estimators: dict[str, dict[str, Any]] = {name: {} for name in options.estimators if isinstance(name, str)}
        self._bases: list[Underlying] = []
        if options.residual is not None:
            base = build("agent", fresh(options.residual), briefing)
            self.estimators |= getattr(base, "estimators", {})
            self._bases.append(Underlying(base, briefing))
        self._interface.begin(self._bases)

    def act(self, view: View) -> dict[str, float] | Failure:
        """The policy's action, as commands."""
        interface = self._interface
        held = view.readings.held[np.newaxis]  # a batch of one
        (observation,) = interface.observe(held, ticks(view.time), lambda _: view)
        action = self._decide(observation)
        if isinstance(action, np.ndarray) and not np.isfinite(action).all():
            return Failure("the policy's action is not finite")
        action = interface.check_actions(action, (len(interface.controls),))
        commands, failures = interface.commands(action, lambda _: view)
        decided = dict(zip(interface.controls, commands[0].tolist(), strict=True))
        if not failures:
            return decided
        _, failure = failures[0]
        return failure if failure.fallback is None else Failure(failure.reason, decided)

    def remarks(self) -> list[str]:
        """What the agent underneath has to say, if the actions are residual."""
        return [sentence for base in self._bases for sentence in base.remarks.take()]

    def _decide(self, observation: np.ndarray) -> Any:
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observation, deterministic=True)[0]
        return self._policy(observation)


def as_agent(policy: Any, name: str | None = None, **shaping: Any) -> type[PolicyAgent]:
    """Turn a trained policy into an agent, so that it is scored as any other controller is.

    Each run gets its own copy of the policy as it is at that moment, so nothing that it remembers reaches the next run.

    Args:
        policy: A function from an observation to an action, or an object with `predict` as in Stable-Baselines3.
        name: What the agent is called in results. By default, the policy's own name.
        shaping: The options of the environment in which the policy learnt: `history`, `estimators`, `estimates`,
            `residual` and `residual_scale`.

    Returns:
        An agent's class, for `twin.run`, `twin.bench`, or `file.py:Name` on the command line.

    Example:
        >>> import twin
        >>> half_open = twin.as_agent(lambda observation: [0.0], name="half-open")
        >>> run = twin.run("tanks-steps", agent=half_open)
        >>> run.agent, float(run.actions["inflow"].iloc[0])
        ('half-open', 75.0)
    """

    def start(self: PolicyAgent, briefing: Briefing) -> None:
        PolicyAgent.__init__(self, briefing, independent_copy(policy), **shaping)

    return type(name or label(policy), (PolicyAgent,), {"__init__": start})
