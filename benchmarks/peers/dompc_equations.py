"""do-mpc's controller on any model, in closed loop. It reads its task, and then a line for each move.

The model comes as CasADi's list of instructions, since the two environments' versions cannot read each other's files.
"""

import json
import sys
import warnings

import casadi
import numpy as np
from dompc_moves import answer_moves

warnings.simplefilter("ignore")
import do_mpc  # noqa: E402  (it warns of optional parts as it loads)


def replay(instructions: list, arguments: list[casadi.SX]) -> list[casadi.SX]:
    """The results of a function, on these arguments."""
    work = {}
    results: dict[int, list] = {}
    for operation, reads, writes, constant in instructions:
        if operation == casadi.OP_CONST:
            work[writes[0]] = casadi.SX(constant)
        elif operation == casadi.OP_INPUT:
            work[writes[0]] = arguments[reads[0]][reads[1]]
        elif operation == casadi.OP_OUTPUT:
            results.setdefault(writes[0], []).append(work[reads[0]])
        elif len(reads) == 1:
            work[writes[0]] = casadi.SX.unary(operation, work[reads[0]])
        else:
            work[writes[0]] = casadi.SX.binary(operation, work[reads[0]], work[reads[1]])
    return [casadi.vertcat(*results[place]) for place in sorted(results)]


task = json.loads(sys.stdin.readline())
model = do_mpc.model.Model("continuous")
states = model.set_variable("_x", "states", task["states"])
controls = model.set_variable("_u", "controls", len(task["low"]))
givens = model.set_variable("_p", "givens", task["givens"])
rates, cost = replay(task["instructions"], [states, controls, givens])
model.set_rhs("states", rates)
model.set_expression("cost", cost)
model.setup()

mpc = do_mpc.controller.MPC(model)
mpc.set_param(n_horizon=task["horizon"], t_step=task["period"], store_full_solution=False, store_lagr_multiplier=False)
mpc.settings.supress_ipopt_output()
mpc.set_objective(lterm=model.aux["cost"], mterm=model.aux["cost"])
mpc.set_rterm(controls=np.array(task["move_weights"]))
mpc.bounds["lower", "_u", "controls"] = np.array(task["low"])
mpc.bounds["upper", "_u", "controls"] = np.array(task["high"])
template = mpc.get_p_template(1)
mpc.set_p_fun(lambda _: template)
mpc.setup()

answer_moves(mpc, template, "states")
