"""The closed loop of a do-mpc controller whose plant is in another process."""

import json
import sys
import time
from typing import Any

import numpy as np


def answer_moves(mpc: Any, template: Any, state_key: str) -> None:
    """For each line of the input, print the commands and their CPU time. `template` holds the controller's givens."""
    for number, line in enumerate(sys.stdin):
        move = json.loads(line)
        state = np.array(move[state_key])
        template["_p", 0] = np.array(move["givens"])
        mpc.u0 = np.array(move["last"])
        if not number:
            mpc.x0 = state
            mpc.set_initial_guess()
        started = time.process_time()
        commands = mpc.make_step(state[:, None])
        seconds = time.process_time() - started
        print("move", json.dumps({"commands": commands.ravel().tolist(), "seconds": seconds}), flush=True)
