"""Plant Twin: a discrete-event digital twin of process plants, seen through real instruments.

It shows which controller or estimator holds up when the feed stops and a sensor lies. Times are in seconds,
or text such as "6h". Importing `twin` registers its Gymnasium environments, such as `twin/Evaporator-v0`.

Where to start:
    run: Simulate a scenario under one controller, and get a `Run` with its KPIs and tables.
    bench: Compare controllers and estimators on the same disturbances, over many seeds.
    tune: Search a controller's options for the least cost.
    stress: Find the plausible plant and upsets under which a controller costs most.
    Twin: Step through a simulation yourself.
    Environment, as_agent: Train a policy, and score it as any other controller.
    new: Write a folder with a small plant, to edit into your own.
    Model, Plant: Write down a plant of your own.
    linearise: Get a plant's gains, poles, zeros and state-space matrices.
    import_record, replay, calibrate: Set the twin beside a real plant's record.
    watch: Record a running plant over Modbus or OPC UA, and name its suspect sensors as they happen.

Example:
    >>> import twin
    >>> tuned = twin.run("tanks-steps", agent="pid")
    >>> open_loop = twin.run("tanks-steps", agent="hold")
    >>> tuned.kpis["cost"] < open_loop.kpis["cost"]
    True
"""

from typing import TYPE_CHECKING

from twin import environments
from twin.base.built_ins import keep_built_ins_importable
from twin.base.lazy import exports
from twin.base.moved import keep_released_modules

if TYPE_CHECKING:
    from twin import math
    from twin.base.choices import with_estimator
    from twin.base.errors import InputError, SimulationError
    from twin.benchmarking.results import Benchmark
    from twin.benchmarking.running import bench
    from twin.benchmarking.stressing.results import Stress
    from twin.benchmarking.stressing.running import stress
    from twin.benchmarking.tuning.results import Tuning
    from twin.benchmarking.tuning.running import tune
    from twin.control.protocols import Agent, Briefing, Estimate, Estimator, Failure, View
    from twin.control.readings import Reading
    from twin.engine.shop import Shop
    from twin.engine.simulation import Twin
    from twin.environments.datasets import to_minari
    from twin.environments.policy import as_agent
    from twin.environments.sb3 import Sb3VecEnv as Sb3VecEnv  # needs an extra, so `import *` leaves it out
    from twin.environments.single import Environment
    from twin.environments.vector import VectorEnvironment
    from twin.linearising.result import Linearisation
    from twin.linearising.scenarios import linearise
    from twin.modelling.balances import Balances, Drifting
    from twin.modelling.delays import Delay
    from twin.modelling.instruments import Actuator, Analyser, PollGroup, Sensor
    from twin.modelling.model import Model, Signal, Signals, parameter
    from twin.modelling.plant import Plant, Totals, Trend
    from twin.modelling.uncertainty import Uncertainty
    from twin.records.importing import import_record
    from twin.replaying.calibrating import calibrate
    from twin.replaying.replays import replay
    from twin.replaying.verifying import verify
    from twin.runs.grid import on_grid
    from twin.runs.reader import Run, open_run
    from twin.runs.recorder import Recorder
    from twin.runs.running import run
    from twin.scenario.loading import load_scenario
    from twin.scenario.schema import Scenario
    from twin.starting.folders import new
    from twin.watching.running import watch

__all__ = [
    "Actuator",
    "Agent",
    "Analyser",
    "Balances",
    "Benchmark",
    "Briefing",
    "Delay",
    "Drifting",
    "Environment",
    "Estimate",
    "Estimator",
    "Failure",
    "InputError",
    "Linearisation",
    "Model",
    "Plant",
    "PollGroup",
    "Reading",
    "Recorder",
    "Run",
    "Scenario",
    "Sensor",
    "Shop",
    "Signal",
    "Signals",
    "SimulationError",
    "Stress",
    "Totals",
    "Trend",
    "Tuning",
    "Twin",
    "Uncertainty",
    "VectorEnvironment",
    "View",
    "as_agent",
    "bench",
    "calibrate",
    "import_record",
    "linearise",
    "load_scenario",
    "math",
    "new",
    "on_grid",
    "open_run",
    "parameter",
    "replay",
    "run",
    "stress",
    "to_minari",
    "tune",
    "verify",
    "watch",
    "with_estimator",
]

__getattr__, __dir__ = exports(
    __name__,
    {
        "base.choices": "with_estimator",
        "base.errors": "InputError SimulationError",
        "benchmarking.results": "Benchmark",
        "benchmarking.running": "bench",
        "benchmarking.stressing.results": "Stress",
        "benchmarking.stressing.running": "stress",
        "benchmarking.tuning.results": "Tuning",
        "benchmarking.tuning.running": "tune",
        "control": "",
        "control.protocols": "Agent Briefing Estimate Estimator Failure View",
        "control.readings": "Reading",
        "engine.shop": "Shop",
        "engine.simulation": "Twin",
        "environments.datasets": "to_minari",
        "environments.policy": "as_agent",
        "environments.sb3": "Sb3VecEnv",
        "environments.single": "Environment",
        "environments.vector": "VectorEnvironment",
        "linearising.result": "Linearisation",
        "linearising.scenarios": "linearise",
        "math": "",
        "modelling.balances": "Balances Drifting",
        "modelling.delays": "Delay",
        "modelling.instruments": "Actuator Analyser PollGroup Sensor",
        "modelling.model": "Model Signal Signals parameter",
        "modelling.plant": "Plant Totals Trend",
        "modelling.uncertainty": "Uncertainty",
        "records.importing": "import_record",
        "replaying.calibrating": "calibrate",
        "replaying.replays": "replay",
        "replaying.verifying": "verify",
        "runs.grid": "on_grid",
        "runs.reader": "Run open_run",
        "runs.recorder": "Recorder",
        "runs.running": "run",
        "scenario": "",
        "scenario.loading": "load_scenario",
        "scenario.schema": "Scenario",
        "starting.folders": "new",
        "watching.running": "watch",
    },
)

keep_released_modules()
keep_built_ins_importable()
environments.register()
