"""Make the two logger's files of the third tutorial, from a steam heater that differs from that of `twin new`.

python -m manual.logs
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from manual.following import TUTORIALS

TRUE_PARAMETERS = {"valve_size": 0.31, "transfer": 5.5, "pipe_delay": 22.0}
STARTS = {"monday": "2025-03-17 09:00", "tuesday": "2025-03-18 13:30"}

_DURATION = 3600  # s
_PERIOD = 5  # s between two rows
_VALVE_STEP = 300  # s between two moves of the valve
_FLOW_STEP = 420  # s between two changes of the demand
_TONNES_AN_HOUR = 3.6  # in one kg/s
_NO_VALUE = -9999
_LOST_ROWS = slice(400, 406)
_FIRST_SEED = 1000


def step_test(plant: str, seed: int) -> twin.Run:
    """An hour in which an operator steps the valve, while the demand changes and the steam pressure wanders."""
    random = np.random.default_rng(seed)
    schedule = []
    for start in range(_VALVE_STEP // 2, _DURATION, _VALVE_STEP):
        schedule.append({"input": "valve", "start": start, "value": int(random.integers(36, 60))})
    times = list(range(0, _DURATION, _FLOW_STEP))
    flows = [2.0, *random.uniform(1.7, 2.6, len(times) - 1)]
    disturbances = [
        {"kind": "recorded", "signal": "flow", "times": times, "values": flows},
        {"kind": "wander", "signal": "steam_pressure", "sigma": 0.03, "period": "10min"},
    ]
    scenario = {
        "plant": plant,
        "duration": _DURATION,
        "parameters": TRUE_PARAMETERS,
        "schedule": schedule,
        "disturbances": disturbances,
        "sensors": {"valve": {}, "inlet": {"sigma": 0.05}},
    }
    return twin.run(scenario, agent="hold", seed=seed)


def as_logged(run: twin.Run, start: str) -> pd.DataFrame:
    """The readings under a logger's own names and units, with a few of them lost."""
    readings = run.readings.pivot_table(index="time", columns="tag", values="value", observed=True)
    rows = readings[readings.index % _PERIOD == 0]
    stamps = pd.Timestamp(start) + pd.to_timedelta(rows.index, unit="s")
    temperature = rows["temperature"].to_numpy(copy=True)
    temperature[_LOST_ROWS] = _NO_VALUE
    columns = {
        "Time": stamps.strftime("%d.%m.%Y %H:%M:%S"),
        "TV101 [%]": rows["valve"].to_numpy(),
        "FT102 [t/h]": rows["flow"].to_numpy() * _TONNES_AN_HOUR,
        "TT103 [°C]": rows["inlet"].to_numpy(),
        "TT104 [°C]": temperature,
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        plant = twin.new(Path(folder)) / "plant.py"
        for seed, (day, start) in enumerate(STARTS.items(), _FIRST_SEED):
            log = as_logged(step_test(f"{plant}:PLANT", seed), start)
            log.round(2).to_csv(TUTORIALS / f"{day}.csv", sep=";", decimal=",", index=False, lineterminator="\n")
