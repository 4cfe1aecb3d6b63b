"""Steps a second of TargetGym's CSTRs: one jitted, vectorised step with auto-reset, called from Python."""

import json
import sys
import time

import jax
import numpy as np
from target_gym import CSTR

task = json.load(sys.stdin)
count, env = task["count"], CSTR()
parameters = env.default_params


@jax.jit
def step(key: jax.Array, state: object, actions: jax.Array) -> tuple:
    key, *keys = jax.random.split(key, 2)
    stepped = jax.vmap(env.step, (0, 0, 0, None))(jax.random.split(keys[0], count), state, actions, parameters)
    return key, *stepped[:3]


key = jax.random.PRNGKey(0)
state = jax.vmap(env.reset, (0, None))(jax.random.split(key, count), parameters)[1]
actions = np.random.default_rng(0).uniform(-1, 1, (task["steps"], count, 1)).astype(np.float32)
for action in actions[:3]:
    key, _, state, _ = step(key, state, action)
started = time.perf_counter()
for action in actions:
    key, observations, state, rewards = step(key, state, action)
    np.asarray(observations), np.asarray(rewards)  # a policy in Python must have them
print(json.dumps({"steps_per_second": actions.shape[0] * count / (time.perf_counter() - started)}))
