"""Any policy as an agent."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.base.choices import label
from twin.base.durations import ticks
from twin.base.errors import InputError
from twin.control.construction import Underlying, build, fresh
from twin.control.copying import independent_copy
from twin.control.own_estimators import HasOwnEstimators
from twin.control.protocols import Briefing, Failure, View
from twin.environments.conditions import Conditions, completed_shaping
from twin.environments.interface import PolicySpaces
from twin.environments.options import PolicyOptions
from twin.environments.policy_calls import as_function
from twin.environments.sb3_models import Sb3Policy, is_sb3, owner_of_predict


class PolicyAgent(HasOwnEstimators):
    """Runs a policy on the observations that an environment would give it.

    The policy is of any kind that `as_agent` takes. The options are those of the environment that it learnt in:
    `history`, `estimators`, `estimates`, `residual` and `residual_scale`.
    """

    def __init__(self, briefing: Briefing, policy: Any, **shaping: Any) -> None:
        options = PolicyOptions.from_keywords(shaping)
        self._decide = as_function(policy)
        self._interface = PolicySpaces(briefing, options)
        self.observation_names = list(self._interface.names)
        self._unsaid: list[str] = []
        self._bases: list[Underlying] = []
        needs_of_base: dict[Any, Any] = {}
        if options.residual is not None:
            base = build("agent", fresh(options.residual), briefing)
            needs_of_base = getattr(base, "estimators", {})
            self._bases.append(Underlying(base, briefing))
        super().__init__(options.estimators, needs_of_base)
        self._interface.begin(self._bases)

    def act(self, view: View) -> dict[str, float] | Failure:
        """The policy's action, as commands."""
        interface = self._interface
        view = self.own_view(view)
        held = view.readings.held[np.newaxis]  # a batch of one
        (observation,) = interface.observe(held, ticks(view.time), lambda _: view)
        action = self._decide(observation)
        shape = (len(interface.controls),)
        if action.shape == shape and not np.isfinite(action).all():
            return Failure("the policy's action is not finite")
        action = interface.check_actions(action, shape)
        commands, failures = interface.commands(action, lambda _: view)
        decided = dict(zip(interface.controls, commands[0].tolist(), strict=True))
        if not failures:
            return decided
        _, failure = failures[0]
        return failure if failure.fallback is None else Failure(failure.reason, decided)

    def remarks(self) -> list[str]:
        """How the scenario differs from the policy's own, and what the agent underneath has to say."""
        sentences = self._unsaid
        self._unsaid = []
        return sentences + [sentence for base in self._bases for sentence in base.remarks.take()]

    def _check_scenario(self, names: Sequence[str], learnt: Conditions | None, subject: str) -> None:
        """Refuse other observations or controls than the policy learnt on, and warn of other conditions."""
        has_other_controls = learnt is not None and tuple(learnt.stops) != self._interface.controls
        if has_other_controls or list(names) != self.observation_names:
            raise other_plant(subject)
        if learnt is not None and (differences := learnt.differences(self._interface.names.conditions)):
            mend = "It may act badly. Run it as it learnt, or train it on this scenario."
            self._unsaid.append(f"{subject} learnt in other conditions: here {differences}. {mend}")
            warnings.warn(self._unsaid[-1], stacklevel=2)


def other_plant(subject: str) -> InputError:
    """The error for a policy whose observations or controls are not a scenario's."""
    return InputError(f"{subject} learnt on other tags or controls than this scenario has.")


def as_agent(policy: Any, name: str | None = None, **shaping: Any) -> type[PolicyAgent]:
    """Turn a trained policy into an agent, so that it is scored as any other controller is.

    Each run gets its own copy of the policy as it is at that moment, so nothing that it remembers reaches the next run.
    The policy sees its own estimators alone, whatever others the run has. An action that is not finite counts as a
    failure, and leaves the commands as they are.

    Args:
        policy: A function from an observation to an action, a torch module, a TorchRL actor, a Stable-Baselines3
            model, or another object with such a model's `predict`. A model gets the normalisation and frame stacking
            of its environment. A recurrent policy takes `state` and returns `(action, state)`.
        name: What the agent is called in results. By default, the policy's own name.
        shaping: The options of the environment in which the policy learnt: `history`, `estimators`, `estimates`,
            `residual` and `residual_scale`. By default, a Stable-Baselines3 model has those of its environment.

    Returns:
        An agent's class, for `twin.run`, `twin.bench`, or `file.py:Name` on the command line.

    Raises:
        InputError: A model learnt behind a wrapper that cannot be repeated, or has lost its `VecNormalize`.

    Example:
        >>> import twin
        >>> half_open = twin.as_agent(lambda observation: [0.0], name="half-open")
        >>> run = twin.run("tanks-steps", agent=half_open)
        >>> run.agent, float(run.actions["inflow"].iloc[0])
        ('half-open', 75.0)
    """

    name = name or label(policy)
    names = None
    policy = owner_of_predict(policy)
    if is_sb3(policy):
        policy = Sb3Policy(policy)
        names = policy.names
        shaping = completed_shaping(shaping, names)

    def start(self: PolicyAgent, briefing: Briefing) -> None:
        PolicyAgent.__init__(self, briefing, independent_copy(policy), **shaping)
        if names is not None:
            self._check_scenario(names, names.conditions, "this policy")
        if isinstance(policy, Sb3Policy):
            policy.check_size(len(self.observation_names))

    return type(name, (PolicyAgent,), {"__init__": start})
