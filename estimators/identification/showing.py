"""What a fitted model of any kind shows in a notebook: its summary and its plot."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.identification.records import Data
from estimators.identification.scoring import scores
from twin.base.errors import InputError, require
from twin.report.summary import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from twin.report.page import Block, Page

_SIZES = ("order", "na", "hidden", "weights")  # those of them that a model has are shown
_JUDGE = "Judge a model by its free run, and on other data than these: pass them to errors or plot."


class Fitted(NamedTuple):
    """What a model was fitted on. One from a file has None for its data."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    units: Mapping[str, str]
    data: Data


class ShownModel(Summarised):
    """The base of all fitted models. Each has `summary`, `simulate`, `predict`, `step_response` and `warnings`."""

    @abstractmethod
    def _fitted(self) -> Fitted:
        """What the model was fitted on."""

    def plot(self, data: Data = None, signals: str | Sequence[str] | None = None) -> "Figure":
        """Draw each output's free run over its measurement, and then the inputs.

        Args:
            data: A record that has the model's signals, or a list of records. By default, the data of the fit. A model
                from a file does not hold those, so by default its step responses are drawn.
            signals: The outputs and inputs to draw. By default, the first eight.

        Returns:
            A Matplotlib figure.
        """
        from estimators.identification.charts import TimeAxis, record_charts, step_charts
        from twin.report.plots import MOST_PANELS, draw

        model: Any = self
        fitted = self._fitted()
        names = [*fitted.outputs, *fitted.inputs]
        chosen = [signals] if isinstance(signals, str) else list(signals or names)
        for name in chosen:
            require("signal", name, names)
        data = fitted.data if data is None else data
        axis = TimeAxis("time, s", model.period)
        units = fitted.units

        if data is None:
            inputs = [name for name in fitted.inputs if name in chosen] or fitted.inputs
            outputs = [name for name in fitted.outputs if name in chosen] or fitted.outputs
            steps = step_charts(model, inputs, fitted.outputs, axis, units)
            charts = [chart for (output, _), chart in steps.items() if output in outputs]
        else:
            by_signal = record_charts(model, data, fitted.inputs, fitted.outputs, axis, units, link="record")
            charts = [by_signal[name] for name in chosen]
        return draw(charts, None if signals else MOST_PANELS)

    def __str__(self) -> str:
        return Summarised.__repr__(self)  # each model has a dataclass's own __repr__

    def _summary_page(self) -> "Page":
        from twin.report.page import Page, Section, Table

        model: Any = self
        fitted = self._fitted()
        outputs = fitted.outputs
        parts = [model.summary(name) for name in outputs] if len(outputs) > 1 else [model.summary()]
        gains = []
        for part in parts:
            gains += [(part["output"], name, part["gains"][name], delay) for name, delay in part["nk"].items()]
        facts = {"Method": model.method, "Period": f"{model.period:g} s", "Rows": parts[0]["rows"]}
        facts |= {size.capitalize(): parts[0][size] for size in _SIZES if size in parts[0]}
        sections = [
            Section("RMS errors on the data of the fit", _errors(model, fitted)),
            Section("Gains", [Table(["output", "input", "static gain", "delay, samples"], gains)]),
        ]
        known = {name: fact for name, fact in facts.items() if fact is not None}
        return Page(f"Model of {', '.join(map(str, outputs))}", sections, "", known, model.warnings)


def _errors(model: Any, fitted: Fitted) -> list["Block"]:
    from twin.report.page import Table, Text

    if fitted.data is None:
        return [Text("This model does not hold its data. To score it, pass a record to errors or plot.")]
    try:
        errors = scores(model, fitted.data, fitted.inputs, fitted.outputs)
    except InputError as error:
        return [Text(str(error))]
    rows = [(name, *own, fitted.units.get(name)) for name, own in errors.items()]
    return [Table(["output", "one step ahead", "free run", "unit"], rows), Text(_JUDGE)]
