"""do-mpc's moving horizon on Liebman's reactor, with a window of 12 and both feeds measured and estimated."""

import json
import sys
import time
import warnings

import casadi
import numpy as np

warnings.simplefilter("ignore")
import do_mpc  # noqa: E402  (it warns of optional parts as it loads)

task = json.load(sys.stdin)
NAMES = ("concentration", "temperature", "feed_concentration", "feed_temperature")


def estimator(drift: float) -> do_mpc.estimator.MHE:
    """With `drift` of 0 the feeds are free inputs, as do-mpc's manual has it; otherwise they are random walks."""
    model = do_mpc.model.Model("continuous")
    kinds = ("_x", "_x", "_x", "_x") if drift else ("_x", "_x", "_u", "_u")
    a, t, a0, t0 = (model.set_variable(kind, name) for kind, name in zip(kinds, NAMES, strict=True))
    rate = 7.86e12 * casadi.exp(-140.9 / t) * a
    model.set_rhs(NAMES[0], 0.01 * (a0 - a) - rate)
    model.set_rhs(NAMES[1], 0.01 * (t0 - t) + 0.27 * rate - 0.005 * (t - 3.4))
    for name in NAMES[2:] if drift else ():
        model.set_rhs(name, casadi.SX(0), process_noise=True)
    for name, value in zip(NAMES, (a, t, a0, t0), strict=True):
        model.set_meas(f"{name}_read", value)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.set_param(n_horizon=12, t_step=2.5, meas_from_data=True, store_full_solution=False)
    mhe.settings.supress_ipopt_output()
    sigmas = np.array([0.001, 0.01, 0.07, 0.01])
    arrival = np.diag(sigmas[: model.n_x] ** -2.0)
    walks = {"P_w": np.diag((drift * sigmas[2:]) ** -2.0)} if drift else {}
    mhe.set_default_objective(arrival, np.diag(sigmas**-2.0), **walks)
    mhe.bounds["lower", "_x", NAMES[0]] = 0
    mhe.setup()
    start = np.array(task["start"])
    mhe.x0 = start[: model.n_x]
    if not drift:
        mhe.u0 = start[2:]
    mhe.set_initial_guess()
    return mhe


results = {}
for drift in (0.0, 0.1, 0.3):
    runs = []
    for readings in task["runs"]:
        mhe, seconds, estimates = estimator(drift), [], []
        for row in readings:
            started = time.process_time()
            state = mhe.make_step(np.array(row)[:, None])
            seconds.append(time.process_time() - started)
            estimates.append(state.ravel()[:2].tolist())
        runs.append({"seconds": float(np.mean(seconds)), "estimates": estimates})
    results[drift] = runs
print(json.dumps(results))
