"""Each seed's true plant is drawn from the declared uncertainties."""

import math
from dataclasses import dataclass, replace

import gymnasium
import numpy as np
import pytest
from scipy import stats

import twin
from twin import Actuator, InputError, Model, Plant, Sensor, Signal, Twin, parameter
from twin.cli import main
from twin.engine.compiled_scenario import CompiledScenario
from twin.math import sqrt


@dataclass(frozen=True)
class Tank:
    area: float = parameter(2.0, unit="m²", uncertainty=0.1)
    outlet: float = parameter(0.05, uncertainty="15%")
    price: float = parameter(3.0)


def dynamics(s, p):
    outflow = p.outlet * sqrt(s.level)
    return {"level": (s.inflow + s.rain - outflow) / p.area, "sold": outflow}, {}


TANK = Plant(
    model=Model(
        states=[Signal("level", "m", 4.0, 0, 40), Signal("sold", "m³")],
        inputs=[Signal("inflow", "m³/s", 0.1, 0, 0.2)],
        disturbances=[Signal("rain", "m³/s", 0.0, 0, 1)],
        parameters=Tank(),
        dynamics=dynamics,
    ),
    sensors={"level": Sensor(uncertainty=0.2), "inflow": Sensor(uncertainty="3%")},
    actuators={"inflow": Actuator(uncertainty="5%")},
    step=1,
    period=10,
    duration=100,
    tally=lambda s, p: {"cost": p.price * (s.level - 4) ** 2},
)
DRAWN = {"plant": "tests.twin.engine.test_mismatch:TANK", "mismatch": 1}
DOUBTS = ["area", "outlet", "sensors.level", "sensors.inflow", "actuators.inflow"]


def with_plant(**changes):
    return DRAWN | {"plant": replace(TANK, **changes)}


def values(plant, replica=0):
    return {name: draw["value"] for name, draw in plant.drawn(replica).items()}


def test_without_a_mismatch_the_model_is_exact():
    plant = Twin(DRAWN | {"mismatch": 0}, seed=5, agent="hold")
    plant.advance()
    assert plant.drawn() == {}
    assert (plant.truth()["outlet"], plant.view()["level"]) == (0.05, 4.0)


def test_the_draws_are_independent_and_have_the_declared_spread():
    count = 300
    plant = Twin(DRAWN, seed=range(count))
    drawn = {name: np.array([values(plant, replica)[name] for replica in range(count)]) for name in DOUBTS}
    standard = [
        (drawn["area"] - 2) / 0.1,
        np.log(drawn["outlet"] / 0.05) / 0.15,
        drawn["sensors.level"] / 0.2,
        np.log(drawn["sensors.inflow"]) / 0.03,
        np.log(drawn["actuators.inflow"]) / 0.05,
    ]
    assert list(plant.drawn()) == DOUBTS
    assert all(stats.kstest(sample, stats.truncnorm(-3, 3).cdf).pvalue > 0.005 for sample in standard)
    assert np.abs(np.corrcoef(standard) - np.eye(len(DOUBTS))).max() < 3.5 / math.sqrt(count)


@pytest.mark.parametrize("seed", range(3))
def test_a_drawn_plant_rests_at_its_own_steady_state_and_is_seen_through_its_own_instruments(seed):
    plant = Twin(DRAWN, seed=seed, agent="hold")
    drawn = values(plant)
    inflow = 0.1 * drawn["actuators.inflow"]
    level = (inflow / drawn["outlet"]) ** 2
    for time in (0, 100):
        plant.advance(time)
        assert plant.truth()["level"] == pytest.approx(level, rel=1e-8)
        assert plant.truth()["sold"] == pytest.approx(inflow * time)
        assert plant.view()["level"] == pytest.approx(level + drawn["sensors.level"])
        assert plant.view()["inflow"] == pytest.approx(inflow * drawn["sensors.inflow"])
    assert plant.view().commands == {"inflow": 0.1}


@pytest.mark.parametrize(("deviation", "command", "position"), [(2, 0.0, 0.0), (2, 0.2, 0.2), (-2, 0.2, 0.2 / 1.10517)])
def test_an_actuator_of_another_size_still_shuts_and_keeps_its_stops(deviation, command, position):
    plant = Twin(DRAWN | {"draws": {"actuators.inflow": deviation}}, agent=lambda view: {"inflow": command})
    plant.advance(20)
    assert plant.truth()["inflow"] == pytest.approx(position, rel=1e-5)


def test_agents_are_told_the_model_and_its_doubts_whatever_was_drawn():
    for mismatch in (0, 1):
        briefing = Twin(DRAWN | {"mismatch": mismatch, "uncertainty": {"area": "20%"}}, seed=1).briefing()
        assert briefing.model.nominal.tolist() == TANK.model.nominal.tolist()
        assert briefing.uncertainty == pytest.approx({"area": 0.4, "outlet": 0.0075})
        assert (briefing.sensors["level"].uncertainty, briefing.actuators["inflow"].uncertainty) == (0.2, "5%")


def test_an_oracle_is_told_the_actuators_size():
    plant = Twin(DRAWN | {"draws": {"actuators.inflow": 2}})
    assert plant.view(oracle=True).truth["actuators.inflow"] == pytest.approx(math.exp(0.1))


def test_a_draw_depends_on_its_seed_and_name_alone():
    alone = values(Twin(DRAWN, seed=7, agent="hold"))
    more_doubts = Twin(DRAWN | {"uncertainty": {"price": "5%", "rain": 0.001}}, seed=[3, 7])
    assert {name: values(more_doubts, 1)[name] for name in DOUBTS} == alone
    assert values(more_doubts, 0)["outlet"] != alone["outlet"]


def test_a_mismatch_scales_the_errors_around_the_scenarios_true_values():
    scenario = DRAWN | {"mismatch": 2, "parameters": {"area": 3}, "draws": {"area": 1.5}}
    assert Twin(scenario).drawn()["area"] == pytest.approx({"deviation": 3, "nominal": 2, "value": 3.3})


def test_a_disturbance_acts_on_top_of_the_drawn_value():
    plant = Twin(DRAWN | {"disturbances": [{"kind": "step", "signal": "outlet", "start": 50, "factor": 2}]}, seed=1)
    plant.advance(60)
    assert plant.truth()["outlet"] == pytest.approx(2 * values(plant)["outlet"])


def test_a_replica_gives_the_bits_that_it_gives_alone():
    batch = Twin(DRAWN, seed=range(9), agent=lambda view: {"inflow": 0.1 + 0.02 * (4 - view["level"])})
    batch.advance()
    alone = twin.run(DRAWN, agent=lambda view: {"inflow": 0.1 + 0.02 * (4 - view["level"])}, seed=6, record=False)
    assert batch.kpis(6) == alone.kpis


def test_a_state_that_is_given_or_starts_on_the_move_keeps_its_start():
    for key in ("initial", "nominal"):
        assert Twin(DRAWN | {key: {"level": 1.0}}, seed=1).truth()["level"] == 1.0


def test_a_rounded_steady_state_counts_as_one():
    plant = Twin(DRAWN | {"nominal": {"level": 4.2}, "draws": dict.fromkeys(DOUBTS, 0)})
    assert plant.truth()["level"] == pytest.approx(4.0)


def test_a_plant_with_no_steady_state_starts_where_the_model_does_and_says_so():
    run = twin.run(DRAWN | {"uncertainty": {"outlet": "100%"}, "draws": {"outlet": -3}})
    assert run.truth["level"].iloc[0] == 4.0
    assert "no steady state" in run.events["note"].iloc[0]
    assert twin.verify(run, trust=True) is None


def test_a_drawn_dead_time_delays_by_its_drawn_length():
    @dataclass(frozen=True)
    class Pipe:
        transit: float = parameter(10.0, uncertainty=2.0)

    model = Model(
        states=[Signal("total")],
        inputs=TANK.model.inputs,
        delays=[twin.Delay("arriving", of="inflow", seconds="transit")],
        parameters=Pipe(),
        dynamics=lambda s, p: ({"total": s.arriving}, {}),
    )
    scenario = with_plant(model=model, sensors={}, tally=lambda s, p: {"cost": s.total})
    plant = Twin(scenario | {"draws": {"transit": 1.25, "actuators.inflow": -2}}, agent=lambda view: {"inflow": 0})
    plant.advance()
    assert plant.truth()["total"] == pytest.approx(12.5 * 0.1 * math.exp(-0.1))


def test_operations_see_the_drawn_plant():
    seen = {}

    def operations(shop):
        yield shop.wait(1)
        seen.update(outlet=shop["outlet"], inflow=shop.delivered("inflow"))

    plant = Twin(with_plant(operations=operations), seed=2)
    plant.advance()
    drawn = values(plant)
    assert seen == pytest.approx({"outlet": drawn["outlet"], "inflow": 0.1 * drawn["actuators.inflow"]})


def test_the_run_file_keeps_the_draw_and_its_report_shows_it(tmp_path):
    twin.run(DRAWN | {"draws": {"area": 3}}, seed=2, out=tmp_path / "run.h5")
    run = twin.open_run(tmp_path / "run.h5")
    assert run.drawn["area"]["value"] == run.header.signals["area"].start == pytest.approx(2.3)
    assert twin.verify(run, trust=True) is None
    assert "How the true plant differs" in run.report(tmp_path / "run.html").read_text("utf-8")


def test_an_episode_is_the_run_of_its_seed():
    environment = gymnasium.make("twin/Tanks-v0", settings={"mismatch": 1})
    environment.reset(seed=3)
    episode_return = 0.0
    done = False
    while not done:
        _, reward, _, done, _ = environment.step(np.zeros(1, np.float32))
        episode_return += reward
    costs = []
    for mismatch in (1, 0):
        run = twin.run("tanks-steps", agent=lambda view: {"inflow": 75}, seed=3, settings={"mismatch": mismatch})
        costs.append(run.kpis["cost"])
    assert -episode_return == pytest.approx(costs[0]) != costs[1]


@pytest.mark.parametrize("name", ["evaporator-steady", "ph-steps", "column-steps", "quadruple-tank-minimum"])
def test_a_drawn_built_in_plant_starts_at_rest(name):
    compiled = CompiledScenario(twin.load_scenario(name, {"mismatch": 1}))
    for seed in range(3):
        model = compiled.mismatch.plants_for([seed])[0].model
        rates, _ = model.evaluate()
        assert max(abs(rates[state.name]) / (state.high - state.low) for state in model.states) < 1e-9


def test_a_drawn_furnace_starts_on_its_own_cycle():
    settings = {"mismatch": 1, "draws.recuperator": -3, "duration": "1h"}
    truth = twin.run("furnace-shift", agent="hold", settings=settings).truth
    nominal = twin.run("furnace-shift", agent="hold", duration="1h").truth
    assert truth["air_temperature"].iloc[0] < nominal["air_temperature"].iloc[0] - 100
    assert np.ptp(truth["air_temperature"]) < 20


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mismatch": -1}, "mismatch"),
        ({"uncertainty": {"outlett": "5%"}}, "outlet"),
        ({"uncertainty": {"outlet": "much"}}, "not a standard deviation"),
        ({"uncertainty": {"sensors": {"level": 1}}}, "Write sensors.level.uncertainty"),
        ({"draws": {"price": 1}}, "uncertain quantity 'price'"),
        ({"draws": {"area": 1}, "mismatch": 0}, "Set mismatch = 1"),
        ({"actuators": {"inflow": {"uncertainty": 0.1}}}, "by a share"),
    ],
)
def test_a_wrong_key_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        twin.load_scenario(DRAWN | keys)


def test_a_mismatch_with_nothing_in_doubt_is_refused():
    exact = {"uncertainty": {"area": 0, "outlet": 0}}
    with pytest.raises(InputError, match="nothing is in doubt"):
        twin.load_scenario(with_plant(sensors={"level": Sensor()}, actuators={}) | exact)


def test_an_uncertainty_that_can_turn_a_parameters_sign_is_warned_of():
    with pytest.warns(UserWarning, match="'area' is 2 with an uncertainty of 0.7, so a draw can take it past 0"):
        twin.load_scenario(DRAWN | {"uncertainty": {"area": 0.7}})


def test_show_lists_what_is_in_doubt(capsys):
    assert main(["show", f"{__file__}:TANK"]) == 0
    assert "#   outlet: 15%\n#   sensors.level: 0.2\n" in capsys.readouterr().out
