"""The BOF's sections of a report: end points, parameters, and the timeline of heats."""

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from plants.bof.campaign import DRIFTS
from plants.bof.parameters import CARBON_BAND, TEMPERATURE_BAND
from twin import Run
from twin.report.page import COLOURS, Figure, Section, Text

HIT, MISS, TRUE, ESTIMATED = COLOURS[0], COLOURS[1], "#8a8f98", COLOURS[0]
PHASES = (  # name, the columns of its start and end, colour
    ("Charge", "start", "blow_start", "#e69f00"),
    ("Blow", "blow_start", "blow_end", "#d55e00"),
    ("Sample and correct", "blow_end", "tap_start", "#56b4e9"),
    ("Tap and slag off", "tap_start", "end", "#009e73"),
)
DAY, HOUR = 86_400.0, 3600.0


def sections(run: Run) -> list[Section]:
    """Nothing for a run that finished no heat."""
    if "heats" not in run.tables:
        return []
    heats = run.records("heats")
    hits = f"{heats.hit.sum():.0f} of {len(heats)} heats met their grade at the first sample, on true values."
    days = int(heats.end.max() // DAY) + 1
    return [
        Section("End points", [Text(hits), Figure(end_points(heats), height=440)]),
        Section("Parameters", [Figure(parameters(run, heats), height=150 * len(DRIFTS))]),
        Section("Timeline of heats", [Figure(timeline(run, heats), height=140 + 22 * days)]),
    ]


def end_points(heats: pd.DataFrame) -> go.Figure:
    """Each first sample's distance from its aim, in the target box and along the campaign."""
    figure = make_subplots(2, 2, specs=[[{"rowspan": 2}, {}], [None, {}]], column_widths=[0.4, 0.6])
    temperature, carbon = heats.temperature - heats.aim_temperature, heats.carbon - heats.aim_carbon
    panels = (
        (1, 1, carbon, temperature, "Carbon less its aim, %", "Temperature less its aim, °C"),
        (1, 2, heats.heat, temperature, "", "°C"),
        (2, 2, heats.heat, carbon, "Heat", "% carbon"),
    )
    for row, column, x, y, x_title, y_title in panels:
        for name, chosen, colour in (("Hit", heats.hit == 1, HIT), ("Miss", heats.hit == 0, MISS)):
            points = go.Scatter(x=x[chosen], y=y[chosen], mode="markers", marker={"color": colour, "size": 4})
            points.update(name=name, legendgroup=name, showlegend=column == 1, text=heats.heat[chosen])
            figure.add_trace(points.update(hovertemplate="heat %{text}: %{x:.3g}, %{y:.3g}"), row, column)
        figure.update_xaxes(title_text=x_title, row=row, col=column)
        figure.update_yaxes(title_text=y_title, row=row, col=column)
    box = {"fillcolor": "#009e73", "opacity": 0.15, "line_width": 0, "layer": "below"}
    corners = {"x0": -CARBON_BAND, "x1": CARBON_BAND, "y0": -TEMPERATURE_BAND, "y1": TEMPERATURE_BAND}
    figure.add_shape(type="rect", row=1, col=1, **corners, **box)
    figure.add_hrect(-TEMPERATURE_BAND, TEMPERATURE_BAND, row=1, col=2, **box)
    figure.add_hrect(-CARBON_BAND, CARBON_BAND, row=2, col=2, **box)
    return figure


def parameters(run: Run, heats: pd.DataFrame) -> go.Figure:
    """Each drifting parameter by heat, with each estimate of it."""
    figure = make_subplots(len(DRIFTS), 1, shared_xaxes=True, vertical_spacing=0.03)
    estimates = run.estimates
    for row, name in enumerate(DRIFTS, 1):
        true = go.Scatter(x=heats.heat, y=heats[name], mode="markers", marker={"color": TRUE, "size": 3})
        figure.add_trace(true.update(name="True", legendgroup="True", showlegend=row == 1), row, 1)
        for estimator, rows in estimates[estimates.signal == name].groupby("estimator", observed=True):
            numbers = rows.batch.where(rows.batch > 0, heats.start.searchsorted(rows.time))
            line = go.Scatter(x=numbers, y=rows.value, mode="lines", line={"color": ESTIMATED, "width": 1.5})
            figure.add_trace(line.update(name=estimator, legendgroup=estimator, showlegend=row == 1), row, 1)
        unit = run.units.get(name)
        figure.update_yaxes(title_text=f"{name}, {unit}" if unit else name, row=row, col=1)
    for number in heats.heat[(heats.lining_age == 0) & (heats.heat > 1)]:
        figure.add_vline(number, line={"color": TRUE, "dash": "dot"})
    figure.update_xaxes(title_text="Heat", row=len(DRIFTS), col=1)
    return figure


def timeline(run: Run, heats: pd.DataFrame) -> go.Figure:
    """What the converter was doing: a row a day, with a mark on each miss."""
    figure = go.Figure()
    stops = run.events[run.events.category == "operation"]
    spans = [(name, heats[start], heats[end], colour) for name, start, end, colour in PHASES]
    for name, starts, ends, colour in [*spans, ("Repair or relining", stops.time, stops.end, TRUE)]:
        pieces = [
            (day + 1, max(start - day * DAY, 0) / HOUR, min(end - day * DAY, DAY) / HOUR)
            for start, end in zip(starts, ends, strict=True)
            for day in range(int(start // DAY), int(end // DAY) + 1)
        ]
        days, first, last = pd.DataFrame(pieces, columns=["day", "first", "last"]).T.to_numpy()
        marker = {"color": colour, "line_width": 0}
        figure.add_bar(y=days, base=first, x=last - first, orientation="h", name=name, marker=marker, width=0.7)
    missed = heats[heats.hit == 0]
    marks = go.Scatter(x=missed.blow_end % DAY / HOUR, y=missed.blow_end // DAY + 1, text=missed.heat, name="Miss")
    marks.update(mode="markers", marker={"color": "black", "symbol": "x", "size": 7}, hovertemplate="heat %{text}")
    figure.add_trace(marks)
    figure.update_xaxes(title_text="Hour", range=[0, 24], dtick=3)
    figure.update_yaxes(title_text="Day", autorange="reversed", dtick=1)
    return figure.update_layout(barmode="overlay")
