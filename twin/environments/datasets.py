"""Runs as a Minari dataset, for offline reinforcement learning."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from twin.base.choices import Part
from twin.base.errors import InputError, extra
from twin.control.protocols import View
from twin.environments.single import Environment
from twin.runs.reader import Run, open_run
from twin.runs.stored import stored_scenario


def to_minari(
    runs: Run | str | Path | Sequence[Run | str | Path],
    dataset_id: str,
    *,
    trust: bool = False,
    force: bool = False,
) -> Any:
    """Write runs into Minari's local store as a dataset, with one episode for each run. It needs the extra `rl`.

    Each run's actions are played again in an `Environment` of its scenario, so an episode's rewards add up to minus
    the run's cost.

    Args:
        runs: A run or its file, or a list of them. All must have the same observed tags and controls.
        dataset_id: The dataset's name, such as "twin/evaporator-pid-v0".
        trust: Let a run file's scenario load the Python code that it names.
        force: Replace a dataset that already has this name.

    Returns:
        The `minari.MinariDataset`. Later, `minari.load_dataset(dataset_id)` opens it again.

    Raises:
        InputError: The name is malformed or taken, the runs do not match, or a run's actions do not fall on the
            steps of an environment.
    """
    with extra("rl"):
        import minari

    _check_id(dataset_id)
    folder = minari.storage.get_dataset_path(dataset_id)
    exists = (folder / "data").exists()
    if exists and not force:
        raise InputError(f"the dataset '{dataset_id}' exists. Raise its version, or replace it with --force.")

    opened = _open_runs(runs)
    environments = [_environment(run, trust) for run in opened]
    layouts = {(env.observation_names, env.action_names) for env in environments}
    if len(layouts) != 1:
        raise InputError("a dataset needs at least one run, and all with the same observed tags and controls.")
    episodes = [_episode(run, env) for run, env in zip(opened, environments, strict=True)]

    if exists:
        minari.delete_dataset(dataset_id)
    agents = _join_distinct(run.agent for run in opened)
    scenarios = _join_distinct(run.scenario for run in opened)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # it asks for an author and a link
        return minari.create_dataset_from_buffers(
            dataset_id,
            episodes,
            env=environments[0],
            algorithm_name=agents,
            description=f"Plant Twin: {scenarios}",
        )


def _check_id(dataset_id: str) -> None:
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"'{dataset_id}' is not a dataset id. Write one like twin/evaporator-pid-v0.") from None


def _open_runs(runs: Run | str | Path | Sequence[Run | str | Path]) -> list[Run]:
    if isinstance(runs, Run | str | Path):
        runs = [runs]
    return [run if isinstance(run, Run) else open_run(run) for run in runs]


def _join_distinct(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _environment(run: Run, trust: bool) -> Environment:
    """The environment that steps as the run's agent decided. Its spec lets Minari build it again."""
    table = stored_scenario(run, trust).to_table()
    table = {**table, "period": run.header.period, "options": {}}
    environment = Environment(table)
    environment.spec = EnvSpec("twin/Scenario-v0", "twin:Environment", kwargs={"scenario": table})
    return environment


def _episode(run: Run, environment: Environment) -> Any:
    """Play a run's actions again, and return the steps as Minari's `EpisodeBuffer`."""
    from minari.data_collector import EpisodeBuffer

    decisions = run.actions.to_dict("records")
    if not decisions:
        raise InputError(f"{run.path or run.scenario}: this run has no actions.")
    policy = environment.policy(_recorded_agent(decisions, environment.action_names))

    observation, _ = environment.reset(seed=run.seed)
    observations = [observation]
    actions = []
    rewards = []
    terminations = []
    truncations = []
    for decision in decisions:
        if decision["time"] != environment.twin.time:
            raise InputError(f"{run.path or run.scenario}: its decisions do not fall on an environment's steps.")
        action = policy(observation)
        observation, reward, terminated, truncated, _ = environment.step(action)
        actions.append(action)
        observations.append(observation)
        rewards.append(reward)
        terminations.append(terminated)
        truncations.append(truncated)
    truncations[-1] = not terminations[-1]  # a run that was cut short ends here too

    columns: dict[str, Any] = {  # Minari's annotations ask for lists, but it stores arrays
        "observations": np.array(observations),
        "actions": np.array(actions, np.float32),
        "rewards": np.array(rewards),
        "terminations": np.array(terminations),
        "truncations": np.array(truncations),
    }
    return EpisodeBuffer(seed=run.seed, infos={}, **columns)


def _recorded_agent(decisions: Iterable[dict[str, float]], controls: Sequence[str]) -> Part:
    """An agent that repeats the recorded decisions, one at each call."""
    remaining = iter(decisions)

    def act(view: View) -> dict[str, float]:
        decision = next(remaining)
        return {name: value for name, value in decision.items() if name in controls}

    return act
