"""What results show in a notebook. The fitted models are in tests/estimators/identification/test_showing.py."""

import dataclasses
import math

import numpy as np
import pytest

import twin
from tests.compatibility.json_keys import write_tanks_record
from tests.notebook import HOSTILE, cells, lines, panels, texts
from twin.benchmarking.statistics import summarise
from twin.report.page import Page, Section, Table
from twin.report.summary_forms import as_html, as_text


@pytest.fixture(scope="module")
def run():
    fault = {"kind": "dropout", "tag": "level_2", "start": 20, "duration": 10}
    settings = {"name": HOSTILE, "description": HOSTILE, "faults": [fault]}
    return twin.run("tanks-steps", agent="pid", estimators=["ekf"], duration=60, settings=settings)


def benchmark(costs):
    """Of made-up runs. A cost of None is that of a run that failed."""
    results = []
    for agent, own in costs.items():
        for seed, cost in enumerate(own):
            facts = {"scenario": HOSTILE, "agent": agent, "estimator": "", "seed": seed, "oracle": False}
            kpis = {} if cost is None else {"cost": cost, "violations": 0.0, "failures": 0}
            error = "it broke" if cost is None else None
            results.append(
                {**facts, "kpis": kpis, "error": error, "estimators": {}, "seconds": 1, "ms_per_decision": 1}
            )
    return twin.Benchmark(results, summarise(results, {HOSTILE: next(iter(costs))}))


def test_a_summary_is_text_whatever_it_names():
    table = Table([HOSTILE], [[HOSTILE]] * 100)
    page = Page(HOSTILE, [Section(HOSTILE, [table])], HOSTILE, {HOSTILE: HOSTILE}, [HOSTILE])
    assert "<script" not in as_html(page)
    assert "This shows 40 of 100 rows." in as_html(page)
    assert as_text(page).count(HOSTILE) == 7 + 40


def test_a_run_shows_its_kpis_and_scores(run):
    shown = cells(run)
    assert shown[shown.index("cost") + 1] == f"{run.kpis['cost']:.4g}"
    assert {f"Run of {HOSTILE}", "ekf"} <= set(shown)


def test_a_runs_plot_has_its_true_values(run):
    (level,) = panels(run.plot("level_2"))
    times, values = lines(level)["truth"]
    assert values == pytest.approx(np.interp(times, run.truth["time"], run.truth["level_2"]), rel=1e-5)
    assert {"reading", "set-point", "ekf", "bad reading"} <= set(lines(level))
    assert level.get_xlabel() == "time, s"
    assert "command" in lines(panels(run.plot())[-1])
    with pytest.raises(twin.InputError, match="Did you mean 'level_2'"):
        run.plot("levle_2")


def test_a_run_without_tables_has_a_summary_and_says_why_it_has_no_plot():
    run = twin.run("tanks-steps", duration=10, record=False)
    assert "cost" in cells(run)
    with pytest.raises(twin.InputError, match="record=True"):
        run.plot()


def test_a_benchmark_shows_students_interval_and_who_failed():
    result = benchmark({HOSTILE: [1.0, 2.0, 3.0], "broken": [None, None, None]})
    reach = 4.303 / math.sqrt(3)  # Student's t for two degrees of freedom
    assert {HOSTILE, "2 ± 2.5", "3 of 6 runs failed."} <= set(cells(result))
    assert "2 ± 2.5" in repr(result)
    (panel,) = panels(result.plot())
    assert lines(panel)["a seed"][0].tolist() == [1, 2, 3]
    assert lines(panel)["95 % interval"][0] == pytest.approx([2 - reach, 2 + reach], abs=0.001)
    assert texts(panel.get_yticklabels()) == [HOSTILE, "broken, 3 FAILED"]


def test_a_benchmark_with_no_good_run_says_so():
    with pytest.raises(twin.InputError, match="no run went well"):
        benchmark({"broken": [None]}).plot()


def test_a_tuning_shows_the_best_so_far_and_the_failed_trials():
    costs = {None: 5.0, 1.0: 7.0, 2.0: math.inf, 3.0: 4.0}
    trials = [{"values": {HOSTILE: gain} if gain else {}, "cost": cost, "error": None} for gain, cost in costs.items()]
    ranges = {HOSTILE: {"low": 0.1, "high": 10, "scale": "log", "before": None, "after": 3.0}}
    scenario = twin.load_scenario("tanks-steps").model_copy(update={"agent": "/long/path/mine.py:Pi"})
    result = twin.Tuning(scenario, {}, 5.5, 4.5, True, ranges, trials, ["A doubt."])
    assert {HOSTILE, "Tuning of Pi", "5.5", "4.5", "A doubt."} <= set(cells(result))
    search, option = panels(result.plot())
    assert lines(search)["best so far"][1].tolist() == [5, 5, 5, 4]
    assert lines(search)["trial fails"][0].tolist() == [3]
    assert lines(option)["trial"][0].tolist() == [1, 2, 3]


def test_a_stress_test_shows_its_costs_causes_and_worst_run():
    result = twin.stress("tanks-steps", agents={"$a^$": "hold"}, trials=10, oracle=False, settings={"duration": 20})
    entry = result.agents["$a^$"]
    assert {f"{entry['worst']:.4g}", entry["causes"][0]["name"]} <= set(cells(result))
    costs, trend = panels(result.plot())
    assert lines(costs)["worst found"][0].tolist() == [entry["worst"]]
    assert lines(costs)["exact model"][0].tolist() == [entry["nominal"]]
    assert {"worst run", "as written"} <= set(lines(trend))
    assert len(panels(result.plot("$a^$"))) > 2


def test_a_record_and_its_calibration_show_the_readings(tmp_path):
    table, tag_map = write_tanks_record(tmp_path)
    record = twin.import_record(table, tag_map)
    assert {"level_2", "25.2"} <= set(cells(record))
    assert lines(panels(record.plot("level_2"))[0])["level_2"][1].max() == pytest.approx(25.2)

    table.write_text(table.read_text().replace("25.2", "25.3"))
    fit = twin.calibrate(record, ["outlet_2"], validate=twin.import_record(table, tag_map))
    assert f"{fit.parameters['outlet_2']['value']:.4g}" in cells(fit)
    predicted, fitted = panels(fit.plot())
    assert predicted.get_title("left").startswith("Predicted")
    assert lines(fitted)["measured"][1][:3] == pytest.approx([25.0, 25.1, 25.2])
    assert lines(fitted)["predicted"][1] == pytest.approx(25.1, abs=0.2)

    many = dataclasses.replace(fit, _comparisons=fit._comparisons * 5).plot()
    assert many.get_supxlabel().startswith("This shows 8 of 10 panels")


def test_a_notebook_is_left_no_open_figure_to_show_twice(run, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    before = pyplot.get_fignums()
    assert run.plot("inflow").axes
    assert pyplot.get_fignums() == before
