"""A page of sections, written as one HTML file that needs no network. Every string in it stays text."""

import base64
import html
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from twin.base.outputs import replacing

BLACK = "#1c2733"
GREY = "#5d6b7a"
RED = "#c0322b"
TEXT_COLOUR = "#33404d"
COLOURS = ("#17508c", "#d9730d", "#23855b", "#8b4fb0", "#b83250", "#138a9c", "#8a6d1f", GREY)

_AXIS = {"gridcolor": "#e9edf1", "linecolor": "#c3ccd5", "showline": True, "zeroline": False, "automargin": True}
_LOOK = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": TEXT_COLOUR},
    "colorway": COLOURS,
    "margin": {"l": 64, "r": 16, "t": 30, "b": 40},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


@dataclass(frozen=True)
class Text:
    """A paragraph in a report.

    Attributes:
        text: The words. They are shown as they are, never read as HTML.
        warning: Whether to make the paragraph stand out as a warning.
    """

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Code:
    """A listing in a report, such as a scenario file.

    Attributes:
        text: The listing. It is shown in a fixed-width font, with its lines and spaces kept.
    """

    text: str


@dataclass(frozen=True)
class Tiles:
    """A row of headline figures in a report, such as KPIs.

    Attributes:
        figures: The name, value and unit of each figure.
    """

    figures: Sequence[tuple[str, object, str]]


@dataclass(frozen=True)
class Table:
    """A table in a report.

    Attributes:
        header: The heading of each column.
        rows: The cells, row by row. Whole numbers are shown in full, other numbers to at least four significant
            figures, and NaN and None as blanks.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def numeric(self) -> list[bool]:
        """For each column, whether it holds any number. Such a column is aligned to the right."""
        return [self._holds_a_number(column) for column in range(len(self.header))]

    def _holds_a_number(self, column: int) -> bool:
        return any(isinstance(row[column], Real) for row in self.rows)


@dataclass(frozen=True)
class Drawing:
    """A picture in a report, such as a flowsheet.

    Attributes:
        svg: The picture, as SVG text. It is shown as an image, so it can run nothing and fetch nothing.
        title: The words that stand for the picture where it cannot be seen.
    """

    svg: str
    title: str = ""

    def address(self) -> str:
        """The picture as a data URI."""
        svg = self.svg.strip()
        if "xmlns=" not in svg:
            svg = svg.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
        return "data:image/svg+xml;base64," + _base64(svg.encode(errors="replace"))


@dataclass(frozen=True)
class Figure:
    """An interactive chart in a report.

    Plotly reads a few HTML tags in its labels, so pass a name from a user's file through `Figure.plain`.

    Attributes:
        figure: A plotly figure, or its dictionary with the keys `data` and `layout`.
        title: The caption above the chart.
        height: The chart's height in pixels.
        link: Any name. Figures with the same name zoom together along x.
    """

    figure: Any
    title: str = ""
    height: int = 320
    link: str = ""

    @staticmethod
    def plain(label: str) -> str:
        """Keep plotly from reading HTML tags in a label.

        Args:
            label: Any text.

        Returns:
            A label that plotly shows as exactly that text.
        """
        return html.escape(label, quote=False)

    def json(self) -> str:
        """The figure as JSON, in the page's style. The text is safe inside an HTML script element."""
        figure = self.figure
        if not isinstance(figure, Mapping):
            figure = figure.to_plotly_json()
        layout = dict(figure.get("layout", {}))
        layout["template"] = {"layout": _LOOK}
        layout["height"] = self.height
        content = _for_plotly({"data": figure["data"], "layout": layout})
        return json.dumps(content, default=str).replace("<", "\\u003c")


Block = Text | Code | Tiles | Table | Drawing | Figure


@dataclass(frozen=True)
class Section:
    """A part of a report, under its own heading.

    Attributes:
        title: The heading.
        blocks: The `Text`, `Tiles`, `Table`, `Figure`, `Drawing` and `Code` blocks, from top to bottom. A section
            with no blocks is left out of the page.
        folded: Whether the section is closed until its heading is clicked.
    """

    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """A whole report, which is written as one HTML file that needs no network.

    Attributes:
        title: The main heading.
        sections: The sections, from top to bottom.
        summary: A sentence or two under the title.
        facts: Named values that stand under the summary, such as the plant and the seed.
        warnings: Sentences that stand out above the first section.

    Example:
        >>> from twin.report import Page, Section, Table, Text
        >>> table = Table(["loop", "gain"], [("level", 2 / 3), ("flow", 1.5)])
        >>> page = Page("Tuning", [Section("Gains", [Text("From a step test."), table])])
        >>> "0.6667" in page.html()
        True
        >>> page.write("tuning.html").name
        'tuning.html'
    """

    title: str
    sections: Sequence[Section]
    summary: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def html(self) -> str:
        """The page as HTML text, with its styles and scripts inside it."""
        sections = [section for section in self.sections if section.blocks]
        scripts = []
        if any(_has_a_figure(section) for section in sections):
            plotly = files("plotly") / "package_data" / "plotly.min.js"
            scripts = [plotly.read_text("utf-8"), _resource("page.js")]
        return template("page.html").render(page=self, sections=sections, style=_resource("page.css"), scripts=scripts)

    def write(self, path: str | Path, force: bool = False) -> Path:
        """Write the page to a file.

        Args:
            path: The file to write, such as `report.html`.
            force: Whether to replace a file that exists.

        Returns:
            The path of the new file.

        Raises:
            InputError: The file cannot be written, or it exists and `force` is not given.
        """
        with replacing(path, force) as temporary:
            temporary.write_text(self.html(), "utf-8", errors="replace")
        return Path(path)


def cell(value: object) -> str:
    """A value as a table shows it."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if 1e4 <= abs(number) < 1e9:  # easier to read in full than with an exponent
        return f"{number:,.0f}"
    return f"{number:.4g}"


def _has_a_figure(section: Section) -> bool:
    return any(isinstance(block, Figure) for block in section.blocks)


def _resource(name: str) -> str:
    return files("twin.report").joinpath(name).read_text("utf-8")


def template(name: str) -> jinja2.Template:
    """One of the templates beside this file. It escapes every string."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["cell"] = cell
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.from_string(_resource(name))


def _for_plotly(value: Any) -> Any:
    """Strict JSON, with arrays of floats in plotly's binary form."""
    if _is_float_series(value):
        kind = "f4" if value.itemsize == 4 else "f8"
        little_endian = value.astype(f"<{kind}")
        return {"dtype": kind, "bdata": _base64(little_endian.tobytes())}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _for_plotly(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_plotly(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _is_float_series(value: object) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.ndim == 1 and value.dtype.kind == "f" and len(value) > 0


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
