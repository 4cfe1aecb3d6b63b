import numpy as np
import pytest
from scipy.signal import lsim

import twin
from plants.furnace import FURNACE
from tests.historian import export_day, perturbed
from tests.twin.replaying.files import GAIN, TAU, lag_log, lag_of, lag_record
from tests.twin.replaying.rigs import NOISE, TIMES, TRUE_HEATER, heater_log, log_of, record_of


def fitted(calibration, names):
    return {name: calibration.parameters[name]["value"] for name in names}


def says(calibration, words):
    return any(words in warning for warning in calibration.warnings)


@pytest.mark.parametrize("lasting", [0, 50])
def test_calibration_finds_a_lags_constants_within_its_standard_errors(tmp_path, lasting):
    scores = []
    for seed in range(100, 105):
        record = lag_of(lag_log(0.3, seed, lasting), tmp_path / "log.csv")
        found = twin.calibrate(record, ["tau", "gain"], trust=True).parameters
        scores += [(found[name]["value"] - true) / found[name]["std"] for name, true in (("tau", TAU), ("gain", GAIN))]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_parameters_that_the_record_cannot_tell_apart_are_said_to_be(tmp_path):
    (tmp_path / "log.csv").write_text("time,u,y\n" + "".join(f"{5 * row},1,3\n" for row in range(100)))
    record = twin.import_record(tmp_path / "log.csv", {"plant": "tests.lag:LAG"})
    assert "hardly determines 'gain'" in twin.calibrate(record, ["gain"], trust=True).warnings[0]  # or the load
    known = twin.calibrate(record, ["gain"], settings={"initial.load": 0}, trust=True)
    assert (known.parameters["gain"]["value"], known.warnings) == (pytest.approx(3, rel=1e-3), [])


def test_a_shifts_export_gives_back_the_heat_transfer_coefficients(command, tmp_path):
    true, record, scenario = perturbed(1000), tmp_path / "day.h5", tmp_path / "mill.toml"
    (tmp_path / "map.toml").write_text('plant = "evaporator"')
    export = export_day(tmp_path / "day.csv", 1000, true, duration="4h")
    command("import", export, "--map", tmp_path / "map.toml", "--out", record)
    command("calibrate", record, *(word for name in true for word in ("--parameter", name)), "--out", scenario)
    nominal = twin.load_scenario(scenario).nominal
    assert {name: nominal[name] for name in true} == pytest.approx(true, rel=0.01)
    assert "Did you mean 'ev01.dessin'" in command.refused("calibrate", record, "--parameter", "ev01.desin")


def test_a_record_without_a_plant_or_controls_says_what_to_map(command, tmp_path):
    lag_record(tmp_path / "log.csv", columns=["y"])
    assert "none of the controls u" in command.refused(
        "calibrate", tmp_path / "log.h5", "--parameter", "tau", "--trust"
    )
    command("import", tmp_path / "log.csv", "--out", tmp_path / "plain.h5")
    assert "map that names its plant" in command.refused("replay", tmp_path / "plain.h5", "--estimator", "ekf")


def test_each_record_has_its_own_hidden_start_and_its_own_room(tmp_path):
    days = [(15.0, (150.0, 40.0)), (27.0, (5.0, 60.0))]
    records = [record_of(heater_log(*day, seed), "HEATER", tmp_path / f"{seed}.h5") for seed, day in enumerate(days)]
    fit = twin.calibrate(records, list(TRUE_HEATER), trust=True)
    assert fitted(fit, TRUE_HEATER) == pytest.approx(TRUE_HEATER, rel=0.01)
    for found, (room, (core, _)) in zip(fit.records, days, strict=True):
        assert found["levels"]["room"] == pytest.approx(room, abs=0.4)
        assert found["start"]["core"] == pytest.approx(core, abs=0.7)
    assert fit.scenario.uncertainty["room"] == pytest.approx(np.std([15, 27], ddof=1), rel=0.05)
    assert fit.parameters["room"]["std"] == pytest.approx(np.std([15, 27], ddof=1), rel=0.05)


def test_a_step_test_from_cold_predicts_a_day_in_another_room(command, tmp_path):
    record_of(heater_log(17.0, u=np.full(len(TIMES), 60.0)), "HEATER", tmp_path / "step.h5")
    record_of(heater_log(26.0, seed=1), "HEATER", tmp_path / "other.h5")
    words = ["calibrate", tmp_path / "step.h5", "--parameter", "power", "--parameter", "loss", "--trust"]
    words += ["--start", "rest", "--validate", tmp_path / "other.h5"]
    found = command.json(*words, "--report", tmp_path / "fit.html")
    assert {name: found["parameters"][name]["value"] for name in TRUE_HEATER} == pytest.approx(TRUE_HEATER, rel=0.01)
    [other] = found["validation"]
    assert other["record"].endswith("other.h5")
    assert other["tags"]["y"]["rmse"] < 2 * NOISE
    page = (tmp_path / "fit.html").read_text()
    assert "Predicted: " in page and page.count('"name": "predicted"') == page.count('"name": "measured"') == 2
    record_of(heater_log(seed=2), "HEATER", tmp_path / "third.h5")
    assert "third.h5" in command(*words, tmp_path / "third.h5").partition("Validation")[2]
    assert "given twice" in command.refused(*words, "--validate", tmp_path / "step.h5")
    assert "Did you mean 'rest'" in command.refused(*words, "--start", "rst")


def test_a_plant_may_rest_under_an_input_that_the_record_does_not_show(tmp_path):
    warm = 20 + 70 * TRUE_HEATER["power"] / TRUE_HEATER["loss"]
    record = record_of(heater_log(start=(warm, warm)), "HEATER", tmp_path / "warm.h5")
    fit = twin.calibrate(record, list(TRUE_HEATER), start="rest", trust=True)
    assert fitted(fit, TRUE_HEATER) == pytest.approx(TRUE_HEATER, rel=0.01)
    assert fit.records[0]["start"] == pytest.approx({"core": warm, "y": warm}, abs=2 * NOISE)


@pytest.mark.parametrize("start", ["fit", "rest"])
def test_later_readings_do_not_change_a_prediction(tmp_path, start):
    log = heater_log(22.0, seed=1)
    raised = log.assign(y=log["y"] + np.where(log.index < 10, 0, 30 + log.index % 2))
    checks = [record_of(own, "HEATER", tmp_path / f"{place}.h5") for place, own in enumerate([log, raised])]
    record = record_of(heater_log(), "HEATER", tmp_path / "fit.h5")
    fit = twin.calibrate(record, list(TRUE_HEATER), start=start, validate=checks, trust=True)
    first, second = fit.validation
    assert second["start"] == pytest.approx(first["start"], abs=1e-7)
    assert second["levels"] == pytest.approx(first["levels"], abs=1e-7)
    assert first["tags"]["y"]["bias"] - second["tags"]["y"]["bias"] == pytest.approx((raised["y"] - log["y"]).mean())
    assert says(fit, "1.h5")


def test_a_prior_shares_out_what_the_record_leaves_open_and_drawn_plants_still_follow_it(tmp_path):
    """A steady record shows only the ratio of power to loss, which is 1.5 times the nominal one."""
    log = heater_log(start=(57.5, 57.5), u=np.full(len(TIMES), 50.0))
    settings = {"initial.room": 20, "parameters.power": 0.005, "uncertainty.room": 0, "uncertainty.power": "60%"}
    record = record_of(log, "HEATER", tmp_path / "log.h5")
    fit = twin.calibrate(record, list(TRUE_HEATER), start="rest", settings=settings | {"initial.u": 50}, trust=True)
    power, loss = fitted(fit, TRUE_HEATER).values()
    assert (power / 0.005, loss / 0.01) == pytest.approx((1.5**0.8, 1.5**-0.2), rel=0.1)
    assert says(fit, "hardly determines 'power'") and says(fit, "less than the standard error")

    scenario = twin.load_scenario(fit.save(tmp_path / "fitted.toml"), {"mismatch": 1})
    plants = twin.Twin(scenario, seed=range(30))
    draws = [plants.drawn(replica) for replica in range(30)]
    assert draws[0]["power"]["nominal"] == power and not scenario.parameters
    steady = np.array([20 + 50 * draw["power"]["value"] / draw["loss"]["value"] for draw in draws])
    assert NOISE / 3 < np.sqrt(np.mean((steady - 57.5) ** 2)) < 2 * NOISE


def test_a_record_overrules_a_prior_that_is_too_narrow(tmp_path):
    record = record_of(heater_log(), "HEATER", tmp_path / "log.h5")
    fit = twin.calibrate(record, list(TRUE_HEATER), settings={"uncertainty.loss": "1%"}, trust=True)
    assert fitted(fit, TRUE_HEATER) == pytest.approx(TRUE_HEATER, rel=0.01)
    assert says(fit, "'loss' came out 22 standard deviations")
    error = fit.parameters["power"]["std"] / fit.parameters["power"]["value"]
    assert 0 < float(fit.scenario.uncertainty["power"].rstrip("%")) / 100 < 1.01 * error


def test_a_parameter_that_should_have_been_fitted_is_named(tmp_path):
    fit = twin.calibrate(record_of(heater_log(), "HEATER", tmp_path / "log.h5"), ["power"], trust=True)
    assert says(fit, "more than the records allow: loss")


def test_a_wrong_parameter_that_hides_in_a_fitted_one_is_named(tmp_path):
    record = record_of(heater_log(), "HEATER", tmp_path / "log.h5")
    settings = {"initial.room": 20, "nominal.loss": 1.006 * TRUE_HEATER["loss"], "uncertainty.loss": "0.6%"}
    fit = twin.calibrate(record, ["power"], settings=settings, trust=True)
    assert fit.parameters["power"]["value"] > TRUE_HEATER["power"] + 3 * fit.parameters["power"]["std"]
    assert says(fit, "The fit of power takes loss as exact")
    narrow = settings | {"uncertainty.loss": "0.01%"}
    assert not twin.calibrate(record, ["power"], settings=narrow, trust=True).warnings


def test_a_parameter_with_no_effect_keeps_its_value(tmp_path):
    u = np.repeat([60.0, 35.0, 55.0], 50)
    record = record_of(log_of(u, 3 + 0.004 * (np.cumsum(u - 50) - (u - 50))), "DRUM", tmp_path / "log.h5")
    fit = twin.calibrate(record, ["gain", "height"], settings={"nominal.gain": 0.002}, trust=True)
    assert fit.parameters["height"]["value"] == 10
    assert says(fit, "hardly determines 'height'") and not says(fit, "less than the standard error")


def test_a_hidden_start_is_fitted_although_wrong_guesses_make_it_look_like_a_parameter(tmp_path):
    u = np.repeat([60.0, 15.0, 85.0], 50)
    system = ([[-0.02, 0.02], [0.02, -0.03]], [[0.005], [0]], [[0, 1]], [[0]])
    log = log_of(u, lsim(system, u, TIMES, X0=[20, 20], interp=False)[1])
    true = {"transfer": 0.02, "loss": 0.01}
    fit = twin.calibrate(record_of(log, "KETTLE", tmp_path / "log.h5"), list(true), trust=True)
    assert (fitted(fit, true), fit.warnings) == (pytest.approx(true, rel=0.02), [])


def test_a_local_minimum_is_escaped_and_a_wrong_model_is_reported(tmp_path):
    swinging = log_of(60, 60 - 10 * np.cos(0.11 * TIMES))
    fit = twin.calibrate(record_of(swinging, "SPRING", tmp_path / "log.h5"), ["frequency"], trust=True)
    assert (fit.parameters["frequency"]["value"], fit.warnings) == (pytest.approx(0.11, rel=0.005), [])

    drifting = log_of(60, 60 + TIMES / 20)
    assert says(
        twin.calibrate(record_of(drifting, "SPRING", tmp_path / "log.h5"), ["frequency"], trust=True), "misses y"
    )


@pytest.mark.parametrize("start", ["fit", "rest"])
def test_an_integrator_is_fitted_from_a_gain_with_which_it_overflows(tmp_path, start):
    u = np.repeat([60.0, 35.0, 55.0], 50)
    log = log_of(u, 3 + 0.001 * 4 * (np.cumsum(u - 50) - (u - 50)))
    fit = twin.calibrate(record_of(log, "DRUM", tmp_path / "log.h5"), ["gain"], start=start, trust=True)
    assert fit.parameters["gain"]["value"] == pytest.approx(0.001, rel=0.02)


def test_a_prediction_that_runs_away_does_not_lose_the_fit(tmp_path):
    u = np.repeat([60.0, 35.0, 55.0], 50)
    record = record_of(log_of(u, 3 + 0.004 * (np.cumsum(u - 50) - (u - 50))), "DRUM", tmp_path / "log.h5")
    overflowing = record_of(log_of(100, 9.0), "DRUM", tmp_path / "full.h5")
    fit = twin.calibrate(record, ["gain"], settings={"nominal.gain": 0.002}, validate=overflowing, trust=True)
    assert fit.parameters["gain"]["value"] == pytest.approx(0.001, rel=0.02)
    assert np.isnan(fit.validation[0]["tags"]["y"]["rmse"]) and says(fit, "full.h5: the calibrated twin cannot predict")
    assert "cannot predict" in fit.report(tmp_path / "fit.html").read_text()


def test_an_unstable_plant_under_control_is_refused(tmp_path):
    settings = {"nominal.runaway": 0.05}
    real = twin.run(
        {"plant": "tests.twin.replaying.rigs:DRUM"} | {"nominal": {"runaway": 0.05}},
        agent=lambda view: {"u": 50 + 3 * (5 + np.sin(view.time / 50) - view["y"])},
    )
    log = log_of(real.actions["u"].to_numpy().round(1), real.readings["value"].to_numpy()[:-1])
    with pytest.raises(twin.InputError, match=r"unstable there. An error doubles every 14s"):
        twin.calibrate(record_of(log, "DRUM", tmp_path / "log.h5"), ["gain"], settings=settings, trust=True)


def test_a_sensors_lag_is_not_taken_for_the_plants(tmp_path):
    log = lag_log(load=0.0)
    both = lsim(([GAIN], np.polymul([TAU, 1], [10, 1])), log["u"], log["time"], interp=False)[1]
    record = lag_of(log.assign(y=both), tmp_path / "log.csv")
    fit = twin.calibrate(record, ["tau", "gain"], settings={"sensors.y.lag": 10.5}, trust=True)
    assert fitted(fit, ["tau", "gain"]) == pytest.approx({"tau": TAU, "gain": GAIN}, rel=0.01)


def test_the_real_board_is_predicted_on_another_day(public_data):
    paths = [sorted((public_data / "tclab").glob(f"*run_{number}.csv")) for number in (1, 2)]
    first, second = ([twin.import_record(path, {"plant": "tclab"}) for path in own] for own in paths)
    fit = twin.calibrate(second, ["gain_1", "loss", "exchange", "sensor_lag"], validate=first)
    assert np.mean([record["tags"]["T1"]["rmse"] for record in fit.validation]) < 2.0


def test_a_plant_that_runs_in_cycles_cannot_start_at_rest(tmp_path):
    rows = "".join(f"{5 * row},{FURNACE.model.inputs[0].nominal},1200\n" for row in range(30))
    (tmp_path / "log.csv").write_text(f"time,{FURNACE.model.inputs[0].name},soak_temperature\n{rows}")
    record = twin.import_record(tmp_path / "log.csv", {"plant": "furnace"})
    with pytest.raises(twin.InputError, match=r"no steady state.*--start fit"):
        twin.calibrate(record, ["recuperator"], start="rest")


def test_a_fit_to_a_sensor_that_was_suspect_is_warned_of(tmp_path):
    def accusing(view):
        return twin.Estimate({}, suspects=("y",))

    record = lag_of(lag_log(0.3, 100, 0), tmp_path / "log.csv")
    accused = twin.replay(record, estimators=[accusing], trust=True)
    assert "held y to be suspect" in twin.calibrate(accused, ["gain"], trust=True).warnings[0]
    assert not says(twin.calibrate(record, ["gain"], trust=True), "suspect")
