"""A discrete-event digital twin of process plants, seen through real instruments.

Importing it registers the Gymnasium environments.
"""

from typing import TYPE_CHECKING

from twin import environments
from twin.lazy import exports

if TYPE_CHECKING:
    from twin.control import Agent, Briefing, Estimate, Estimator, Failure, View
    from twin.environments.single import Environment
    from twin.errors import InputError, SimulationError
    from twin.instruments import Actuator, Analyser, PollGroup, Sensor
    from twin.model import Model, Signal, Signals, parameter
    from twin.plant import Plant, Totals, Trend
    from twin.readings import Reading
    from twin.running import run
    from twin.runs.reader import Run, open_run
    from twin.scenario import Scenario, load_scenario
    from twin.shop import Shop
    from twin.simulation import Twin

__all__ = [
    "Actuator",
    "Agent",
    "Analyser",
    "Briefing",
    "Environment",
    "Estimate",
    "Estimator",
    "Failure",
    "InputError",
    "Model",
    "Plant",
    "PollGroup",
    "Reading",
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
    "View",
    "load_scenario",
    "open_run",
    "parameter",
    "run",
]

__getattr__ = exports(
    __name__,
    {
        "control": "Agent Briefing Estimate Estimator Failure View",
        "environments.single": "Environment",
        "errors": "InputError SimulationError",
        "instruments": "Actuator Analyser PollGroup Sensor",
        "model": "Model Signal Signals parameter",
        "plant": "Plant Totals Trend",
        "readings": "Reading",
        "running": "run",
        "runs.reader": "Run open_run",
        "scenario": "Scenario load_scenario",
        "shop": "Shop",
        "simulation": "Twin",
    },
)

environments.register()
