import numpy as np
import pandas as pd
import pytest

import twin
from benchmarks.identification_study import gentil
from estimators.learnt.loading import load_model
from tests.lag import scenario

ORDERS = ["--na", 2, "--nb", 2, "--nk", 1]


@pytest.fixture
def record():
    return pd.DataFrame(gentil(0, 0, 400)).assign(v=np.random.default_rng(0).normal(size=400))


def test_json_has_the_model_and_both_errors(command, record, tmp_path):
    record[:250].to_csv(tmp_path / "fit.csv", sep=";", decimal=",", index=False)
    record[250:].assign(y=record["y"] + 1).to_csv(tmp_path / "other.csv", index=False)
    arguments = "--input", "U", "v", "--output", "y", "--method", "ls", "--na", 2, "--nb", 2, 1, "--nk", 1, 0
    found = command.json("identify", tmp_path / "fit.csv", *arguments, "--validate", tmp_path / "other.csv")
    assert (found["a"], found["b"]["U"]) == (pytest.approx([-1.5, 0.7]), pytest.approx([1, 0.5]))
    assert found["nk"] == {"U": 1, "v": 0}
    assert found["fit"]["simulation_rmse"] < 1e-9
    assert found["validation"] == {"one_step_rmse": pytest.approx(0.2), "simulation_rmse": pytest.approx(1, abs=0.03)}
    assert {"a_std", "b_std", "noise_variance"} <= set(found)


def test_missing_rows_are_found_from_the_times_and_not_bridged(command, record, tmp_path):
    record["time"] = pd.date_range("2024-03-01", periods=400, freq="30s")
    record.drop(range(100, 117)).to_csv(tmp_path / "gappy.csv", index=False)
    found = command.json("identify", tmp_path / "gappy.csv", "--input", "u", "--output", "y", *ORDERS)
    assert (found["a"], found["period"]) == (pytest.approx([-1.5, 0.7]), 30)
    assert "1 gaps" in found["warnings"][0]


@pytest.mark.parametrize("method", ["ml", "noe"])
def test_a_run_file_gives_the_plant_s_gain_and_a_report(command, tmp_path, method):
    twin.run(scenario(duration="30min"), agent="prbs", out=tmp_path / "run.h5")
    arguments = "--input", "u", "--output", "y", "--method", method, "--report", tmp_path / "fit.html"
    found = command.json("identify", tmp_path / "run.h5", *arguments)
    assert (found["nk"], found["gains"]["u"]) == ({"u": 1}, pytest.approx(2, rel=0.05))
    assert "Step responses" in (tmp_path / "fit.html").read_text("utf-8")


def test_bad_input_is_refused_with_the_file_s_name(command, record, tmp_path):
    record.assign(u=1).to_csv(tmp_path / "flat.csv", index=False)
    arguments = "identify", tmp_path / "flat.csv", "--output", "y", "--input"
    assert "flat.csv: the input 'u' is constant" in command.refused(*arguments, "u")
    assert "unknown column 'w'" in command.refused(*arguments, "w")
    assert "Did you mean 'noe'" in command.refused(*arguments, "v", "--method", "oe")
    assert "ml does not take --order" in command.refused(*arguments, "v", "--order", 2)


@pytest.mark.parametrize("method", ["iv", "n4sid"])
def test_several_outputs_are_each_fitted_reported_and_saved(command, record, tmp_path, method):
    table = record.assign(time=np.arange(400) / 2, z=3 * record["y"].shift(2, fill_value=0))
    table.rename(columns={"time": "time [min]", "z": "z [bar]"}).to_csv(tmp_path / "two.csv", index=False)
    files = "--out", tmp_path / "model.safetensors", "--report", tmp_path / "fit.html"
    found = command.json(
        "identify", "--input", "u", "--output", "y", "z", tmp_path / "two.csv", "--method", method, *files
    )
    gains = {name: part["gains"]["u"] for name, part in found["outputs"].items()}
    assert gains == pytest.approx({"y": 7.5, "z": 22.5}, rel=1e-4)
    assert found["outputs"]["z"]["fit"]["simulation_rmse"] < 1e-3
    assert found["faults"] == []
    survey = load_model(tmp_path / "model.safetensors").survey
    assert (survey.period, survey.signals["z"].unit) == (30, "bar")
    assert "z for a unit step of u" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_fault_on_the_validation_data_comes_first_everywhere_and_a_missing_clock_is_noted(command, record, tmp_path):
    record.to_csv(tmp_path / "fit.csv", index=False)
    record.assign(y=-record["y"]).to_csv(tmp_path / "other.csv", index=False)
    files = "--out", tmp_path / "model.safetensors", "--validate", tmp_path / "other.csv"
    found = command.json("identify", tmp_path / "fit.csv", "--input", "u", "--output", "y", *ORDERS, *files)
    assert next(iter(found)) == "faults"
    fault, clock = found["warnings"]
    assert found["faults"] == [fault]
    assert "no better than its mean on the validation data" in fault
    assert "no clock" in clock
    assert load_model(tmp_path / "model.safetensors").warnings == (fault, clock)
