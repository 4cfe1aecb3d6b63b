"""do-mpc's controller on the quadruple tank, in closed loop. It reads its task, and then a line for each move."""

import json
import sys
import warnings

import casadi
from dompc_moves import answer_moves

warnings.simplefilter("ignore")
import do_mpc  # noqa: E402  (it warns of optional parts as it loads)

task = json.loads(sys.stdin.readline())
p = task["parameters"]
model = do_mpc.model.Model("continuous")
levels = [model.set_variable("_x", f"level_{tank}") for tank in (1, 2, 3, 4)]
pumps = [model.set_variable("_u", f"pump_{pump}") for pump in (1, 2)]
given = {name: model.set_variable("_p", name) for name in task["givens"]}

pumped = [p[f"pump_gain_{n}"] * (pump + given[f"pump_{n}.load"]) for n, pump in enumerate(pumps, 1)]
roots = [level / casadi.sqrt(casadi.fmax(level, task["shallow"])) for level in levels]
drained = [p[f"outlet_{n}"] * (2 * task["gravity"]) ** 0.5 * root for n, root in enumerate(roots, 1)]
net_inflows = [
    p["split_1"] * pumped[0] + given["inflow_1"] + drained[2] - drained[0],
    p["split_2"] * pumped[1] + given["inflow_2"] + drained[3] - drained[1],
    (1 - p["split_2"]) * pumped[1] - drained[2],
    (1 - p["split_1"]) * pumped[0] - drained[3],
]
for tank, inflow in enumerate(net_inflows, 1):
    model.set_rhs(f"level_{tank}", inflow / p[f"area_{tank}"] + given.get(f"level_{tank}.load", 0))
model.setup()

mpc = do_mpc.controller.MPC(model)
mpc.set_param(n_horizon=task["horizon"], t_step=task["period"], store_full_solution=False, store_lagr_multiplier=False)
mpc.settings.supress_ipopt_output()
squares = sum((model.x[f"level_{n}"] - model.p[f"setpoint_{n}"]) ** 2 for n in (1, 2))
mpc.set_objective(lterm=squares, mterm=squares)
mpc.set_rterm(pump_1=task["move_weights"][0], pump_2=task["move_weights"][1])
for pump in ("pump_1", "pump_2"):
    mpc.bounds["lower", "_u", pump] = task["stops"][0]
    mpc.bounds["upper", "_u", pump] = task["stops"][1]
for tank in (1, 2, 3, 4):
    mpc.bounds["upper", "_x", f"level_{tank}"] = task["rim"]
template = mpc.get_p_template(1)
mpc.set_p_fun(lambda _: template)
mpc.setup()

answer_moves(mpc, template, "levels")
