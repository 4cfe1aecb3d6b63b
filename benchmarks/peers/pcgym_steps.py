"""Steps a second of pc-gym's two-state CSTR, with its measurement noise on and resets included."""

import json
import sys
import time

import numpy as np
from pcgym import make_env

steps, length = json.load(sys.stdin)["steps"], 100
env = make_env(
    {
        "model": "cstr",
        "N": length,
        "tsim": 25,
        "SP": {"Ca": [0.85] * length},
        "x0": np.array([0.8, 330.0, 0.85]),
        "a_space": {"low": np.array([295.0]), "high": np.array([302.0])},
        "o_space": {"low": np.array([0.7, 300.0, 0.8]), "high": np.array([1.0, 350.0, 0.9])},
        "r_scale": {"Ca": 1e3},
        "noise": True,
        "noise_percentage": 0.001,
    }
)
actions = np.random.default_rng(0).uniform(-1, 1, (steps, 1))
env.reset()
env.step(actions[0])
started = time.perf_counter()
for action in actions:
    if env.step(action)[2]:
        env.reset()
print(json.dumps({"steps_per_second": steps / (time.perf_counter() - started)}))
