"""The furnace's own sections of a run's report."""

from typing import Any

import numpy as np
from pandas import DataFrame

from plants.furnace.model import HEAT_FLOWS, nodes, temperatures
from plants.furnace.parameters import POSITIONS
from twin import Run
from twin.report import Figure, Section, Table, Text
from twin.report.charts import Timeline, faint
from twin.report.page import COLOURS

MOST_CURVES = 120


def sections(run: Run) -> list[Section]:
    """Each slab's heating curve, and where the heat went."""
    slabs = run.records("slabs") if "slabs" in run.tables else None
    heat = Section("Where the heat went", _heat(run.truth, 0.0 if slabs is None else slabs["mass"].sum()))
    if slabs is None:
        return [Section("Slabs", [Text("No slab left the furnace in this run.")]), heat]
    return [Section("Slabs", [_discharges(slabs, run.duration), *_curves(run.truth, slabs)]), heat]


def heating_curve(truth: DataFrame, slab: int) -> dict[str, np.ndarray]:
    """A slab's `time`, `core`, `surface` and `mean`, at each recorded row while it was in the furnace."""
    positions = len(POSITIONS) + 1 - slab + truth["walks"].to_numpy().round().astype(int)
    rows = np.flatnonzero((positions >= POSITIONS[0]) & (positions <= POSITIONS[-1]))
    heats = np.stack([truth[nodes(position)].to_numpy()[rows] for position in POSITIONS])
    own = heats[positions[rows] - 1, np.arange(len(rows))]
    return {"time": truth["time"].to_numpy()[rows]} | temperatures(list(own.T))


def _discharges(slabs: DataFrame, duration: float) -> Figure:
    timeline, times = Timeline(duration), slabs["discharged"].to_numpy()
    traces = [timeline.line("set-point", times, slabs["setpoint"].to_numpy(), COLOURS[7], shape="vh", dash="dash")]
    for name, colour in zip(("mean", "surface", "core"), COLOURS, strict=False):
        traces.append(timeline.dots(name, times, slabs[name].to_numpy(), colour))
    return timeline.panel("Each slab as it left", "°C", traces)


def _curves(truth: DataFrame, slabs: DataFrame) -> list[Any]:
    shown, traces = slabs.iloc[:: -(-len(slabs) // MOST_CURVES)], []
    for place, slab in enumerate(shown.itertuples()):
        curve = heating_curve(truth, int(slab.slab))
        about = f"slab {slab.slab:.0f}: {1000 * slab.thickness:.0f} mm, charged at {slab.entry_temperature:.0f} °C"
        every = max(len(curve["time"]) // 200, 1)
        for name, colour in (("surface", COLOURS[1]), ("core", COLOURS[0])):
            line = {"type": "scatter", "mode": "lines", "line": {"color": faint(colour, 0.45), "width": 1}}
            line |= {"x": ((curve["time"][::every] - slab.charged) / 60).astype("f4")}
            line |= {"y": curve[name][::every].astype("f4"), "name": name, "legendgroup": name}
            traces.append(line | {"showlegend": place == 0, "hovertemplate": f"{about}<br>%{{y:.0f}} °C"})
    layout = {"xaxis": {"title": {"text": "minutes since it was charged"}}, "yaxis": {"title": {"text": "°C"}}}
    words = f"{len(shown)} of the {len(slabs)} slabs that left. The pause near 735 °C is the steel's change of phase."
    return [Figure({"data": traces, "layout": layout}, "Heating curves", 420), Text(words)]


def _heat(truth: DataFrame, tonnes: float) -> list[Any]:
    def total(name: str) -> float:
        return float(np.trapezoid(truth[name], truth["time"])) / 1000  # GJ

    fired = total("heat_input")
    if not fired:
        return []
    uses = {about: total(name) for name, about in HEAT_FLOWS.items()}
    uses["Stored in the furnace (the remainder)"] = fired - sum(uses.values())
    shares = [100 * heat / fired for heat in uses.values()]
    bars: dict[str, Any] = {"type": "bar", "orientation": "h", "x": shares, "y": list(uses), "hoverinfo": "skip"}
    bars |= {"text": [f"{share:.1f} %" for share in shares], "textposition": "outside", "cliponaxis": False}
    axis = {"title": {"text": "% of the fuel's heat"}, "range": [min(shares) - 7, max(shares) + 7]}
    layout = {"xaxis": axis, "yaxis": {"autorange": "reversed"}}
    books = {"Fuel": fired} | uses | {"Returned to the air by the recuperator": total("heat_recovered")}
    rows = [(name, round(heat, 1), round(heat / tonnes, 3) if tonnes else None) for name, heat in books.items()]
    return [Figure({"data": [bars], "layout": layout}, "Heat balance", 280), Table(["", "GJ", "GJ/t"], rows)]
