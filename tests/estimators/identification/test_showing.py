import numpy as np
import pytest
from scipy import signal

import twin
from estimators.identification import identify
from estimators.neural import load_model
from tests.notebook import HOSTILE, cells, lines, panels

pytestmark = pytest.mark.filterwarnings("ignore:Poor fit")

KINDS = {
    "polynomial": {"output": HOSTILE, "method": "ls", "na": 1, "nb": 1},
    "polynomials": {"output": [HOSTILE, "other"], "method": "ls", "na": 1, "nb": 1},
    "subspace": {"output": HOSTILE, "method": "n4sid", "order": 1},
    "narx": {"output": HOSTILE, "method": "narx", "na": 1, "nb": 1, "hidden": 1},
    "nss": {"output": HOSTILE, "method": "nss", "order": 1, "hidden": 0},
}


def record(seed):
    """Of a lag with a gain of 2."""
    random = np.random.default_rng(seed)
    valve = random.uniform(-1, 1, 60).repeat(5)
    level = signal.lfilter([0, 0.6], [1, -0.7], valve)
    return {"valve": valve, HOSTILE: level + random.normal(0, 0.01, 300), "other": random.normal(-level, 0.01)}


def fitted(kind):
    return identify(record(0), "valve", nk=1, period=2.0, units={HOSTILE: "m"}, **KINDS[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_model_shows_its_gain_and_its_free_run(kind):
    model = fitted(kind)
    shown = cells(model)
    assert float(shown[shown.index("valve") + 1]) == pytest.approx(2, rel=0.2)
    assert "free run" in str(model)

    for data, figure in ((record(0), model.plot()), (record(1), model.plot(record(1)))):
        level, *_, valve = panels(figure)
        times, measured = lines(level)["measured"]
        assert (times[-1], level.get_ylabel()) == (598, "m")
        assert measured == pytest.approx(data[HOSTILE])
        assert lines(level)["free run"][1][30:] == pytest.approx(measured[30:], abs=0.2)
        assert lines(valve)["valve"][1] == pytest.approx(data["valve"])


def test_a_model_from_a_file_shows_its_step_responses(tmp_path):
    model = load_model(fitted("polynomials").save(tmp_path / "model.safetensors"))
    assert any("does not hold its data" in text for text in cells(model))
    finals = [lines(panel)["valve"][1][-1] for panel in panels(model.plot())]
    assert finals == pytest.approx([2, -2], rel=0.03)
    assert len(panels(model.plot(signals="other"))) == 1
    with pytest.raises(twin.InputError, match="Did you mean 'valve'"):
        model.plot(signals="vlave")
