"""do-mpc's controller on a Plant Twin network with one output. It also prices our plans, by its own equations."""

import json
import sys
import time
import warnings

import casadi
import numpy as np

warnings.simplefilter("ignore")
import do_mpc  # noqa: E402  (it warns of optional parts as it loads)

SCALE = 1e4  # brings the cost near 1, where IPOPT's tolerances are meant to apply

task = json.load(sys.stdin)
weights = {name: casadi.DM(np.array(part)) for name, part in task["weights"].items()}
horizon, taps, moves = task["horizon"], [tuple(tap) for tap in task["taps"]], task["moves"]
moved = {int(channel): control for channel, control in task["moved"].items()}
outside = [tap for tap in taps if tap[0] and tap[0] not in moved]
depths = {channel: max(back for c, back in taps if c == channel) for channel in (0, *moved)}
# A state is a channel's value so many samples before the one to be predicted. A control's newest value is an input.
states = [(0, back) for back in range(1, depths[0] + 1)]
states += [(channel, back) for channel in moved for back in range(2, max(depths[channel], 2) + 1)]

model = do_mpc.model.Model("discrete")
x, u = model.set_variable("_x", "x", len(states)), model.set_variable("_u", "u", len(task["low"]))
given = model.set_variable("_tvp", "given", len(outside) + 2)  # then the correction and the set-point
value = dict(zip([*states, *outside], casadi.vertsplit(casadi.vertcat(x, given[:-2])), strict=True))
for channel, control in moved.items():
    blend = task["blends"][channel]
    value[channel, 1] = blend * u[control] + (1 - blend) * value[channel, 2]
regressors = casadi.vertcat(*(value[tap] for tap in taps))
units = casadi.tanh(weights["hidden.weight"] @ regressors + weights["hidden.bias"])
value[0, 0] = weights["output.weight"] @ units + weights["direct.weight"] @ regressors
value[0, 0] += weights["output.bias"] + given[-2]
following = casadi.vertcat(*(value[channel, back - 1] for channel, back in states))
step = casadi.Function("step", [x, u, given], [following])
model.set_rhs("x", following)
model.setup()

prices, high = np.array(task["prices"]), np.array(task["high"])
mpc = do_mpc.controller.MPC(model)
mpc.set_param(n_horizon=horizon, t_step=1.0, store_full_solution=False)
mpc.settings.supress_ipopt_output()
error = (model.x["x"][0] - model.tvp["given"][-1]) ** 2
mpc.set_objective(lterm=SCALE * (error + casadi.dot(prices, model.u["u"])), mterm=SCALE * error)
mpc.set_rterm(u=SCALE * task["move_weight"] * np.ones(len(high)))
mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = np.array(task["low"]), high
template = mpc.get_tvp_template()
mpc.set_tvp_fun(lambda _: template)
mpc.setup()


def cost(state: np.ndarray, givens: np.ndarray, last: np.ndarray, plan: np.ndarray) -> float:
    """Prices count from the cheapest position, so that no constant flatters a ratio of costs."""
    total = task["move_weight"] * (np.diff(np.vstack([last, plan]), axis=0) ** 2).sum() + ((plan - high) @ prices).sum()
    for row, levels in zip(givens, plan, strict=False):
        state = step(state, levels, row)
        total += float(state[0] - row[-1]) ** 2
    return total


seconds, costs = [], []
for number, move in enumerate(moves):
    series, first, last = np.array(move["series"]), task["first"], np.array(move["last"])
    state = np.array([series[first - back, channel] for channel, back in states])
    rows = [[series[first + k - back, channel] for channel, back in outside] for k in range(horizon)]
    givens = np.array([[*row, move["correction"], move["setpoint"]] for row in [*rows, rows[-1]]])
    for k, row in enumerate(givens):
        template["_tvp", k, "given"] = row
    mpc.u0 = last
    if not number:
        mpc.x0 = state
        mpc.set_initial_guess()
    started = time.process_time()
    mpc.make_step(state[:, None])
    seconds.append(time.process_time() - started)
    plan = np.array([mpc.opt_x_num_unscaled["_u", k, 0].full().ravel() for k in range(horizon)])
    costs.append([cost(state, givens, last, levels) for levels in (np.array(move["plan"]), plan)])
print(json.dumps({"seconds": float(np.mean(seconds)), "costs": costs}))
