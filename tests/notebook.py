"""Reading what a result shows in a notebook."""

import html
import re

import numpy as np
from matplotlib import pyplot

HOSTILE = "_<script>a&b</script> $x^$"  # markup to a browser, broken mathematics to Matplotlib, hidden from a legend

pyplot.switch_backend("agg")


def cells(result):
    """Each piece of text in a summary."""
    shown = result._repr_html_()
    assert "<script" not in shown
    return [html.unescape(text) for text in re.findall(r">([^<\n]+)<", shown)]


def panels(figure):
    """The panels of a figure whose every label can be laid out."""
    figure.set_layout_engine("none")
    for panel in figure.axes:
        panel.get_tightbbox()
    pyplot.close(figure)
    return figure.axes


def texts(labels):
    return [_as_shown(label.get_text()) for label in labels]


def lines(panel):
    """The x and y of each line in a panel's legend, by its name there."""
    found = {_as_shown(line.get_label()): np.array(line.get_data()) for line in panel.lines}
    return {name: found[name] for name in texts(panel.get_legend().get_texts()) if name in found}


def _as_shown(text):
    return text.replace(r"\$", "$").strip()
