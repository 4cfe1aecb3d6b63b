"""A discrete-event digital twin of process plants, seen through real instruments.

Importing it registers the Gymnasium environments.
"""

from typing import TYPE_CHECKING

from twin import environments
from twin.lazy import exports

if TYPE_CHECKING:
    from twin import math
    from twin.balances import Balances, Drifting
    from twin.benchmarking.results import Benchmark
    from twin.benchmarking.running import bench
    from twin.control import Agent, Briefing, Estimate, Estimator, Failure, View
    from twin.environments.datasets import to_minari
    from twin.environments.policy import as_agent
    from twin.environments.sb3 import Sb3VecEnv as Sb3VecEnv  # needs an extra, so `import *` leaves it out
    from twin.environments.single import Environment
    from twin.environments.vector import VectorEnvironment
    from twin.errors import InputError, SimulationError
    from twin.instruments import Actuator, Analyser, PollGroup, Sensor
    from twin.model import Model, Signal, Signals, parameter
    from twin.plant import Plant, Totals, Trend
    from twin.readings import Reading
    from twin.records.importing import import_record
    from twin.replaying.calibrating import calibrate
    from twin.replaying.replays import replay
    from twin.replaying.verifying import verify
    from twin.running import run
    from twin.runs.grid import on_grid
    from twin.runs.reader import Run, open_run
    from twin.runs.recorder import Recorder
    from twin.scenario import Scenario, load_scenario
    from twin.shop import Shop
    from twin.simulation import Twin
    from twin.uncertainty import Uncertainty

__all__ = [
    "Actuator",
    "Agent",
    "Analyser",
    "Balances",
    "Benchmark",
    "Briefing",
    "Drifting",
    "Environment",
    "Estimate",
    "Estimator",
    "Failure",
    "InputError",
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
    "Totals",
    "Trend",
    "Twin",
    "Uncertainty",
    "VectorEnvironment",
    "View",
    "as_agent",
    "bench",
    "calibrate",
    "import_record",
    "load_scenario",
    "math",
    "on_grid",
    "open_run",
    "parameter",
    "replay",
    "run",
    "to_minari",
    "verify",
]

__getattr__ = exports(
    __name__,
    {
        "benchmarking.running": "bench",
        "benchmarking.results": "Benchmark",
        "environments.policy": "as_agent",
        "environments.vector": "VectorEnvironment",
        "environments.sb3": "Sb3VecEnv",
        "environments.datasets": "to_minari",
        "uncertainty": "Uncertainty",
        "balances": "Balances Drifting",
        "control": "Agent Briefing Estimate Estimator Failure View",
        "environments.single": "Environment",
        "errors": "InputError SimulationError",
        "instruments": "Actuator Analyser PollGroup Sensor",
        "math": "",
        "model": "Model Signal Signals parameter",
        "plant": "Plant Totals Trend",
        "readings": "Reading",
        "records.importing": "import_record",
        "replaying.calibrating": "calibrate",
        "replaying.replays": "replay",
        "replaying.verifying": "verify",
        "running": "run",
        "runs.grid": "on_grid",
        "runs.reader": "Run open_run",
        "runs.recorder": "Recorder",
        "scenario": "Scenario load_scenario",
        "shop": "Shop",
        "simulation": "Twin",
    },
)

environments.register()
