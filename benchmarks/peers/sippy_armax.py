"""SIPPY's ARMAX by optimisation, on the records that it is given."""

import json
import sys
import time

import numpy as np
from sippy_unipi import system_identification

task, results = json.load(sys.stdin), []
for output in task["outputs"]:
    started = time.process_time()
    model = system_identification(
        np.array(output), np.array(task["input"]), "ARMAX", ARMAX_orders=[2, 2, 2, 0], ARMAX_mod="OPT"
    )
    seconds = time.process_time() - started
    a, b = np.ravel(model.DENOMINATOR)[1:3], np.ravel(model.NUMERATOR)[:2]
    results.append({"seconds": seconds, "theta": [*a, *b]})
print(json.dumps({"fits": results}))
