"""The good readings of a plant's record, tag by tag."""

from typing import NamedTuple

import numpy as np

from twin.runs.reader import Run


class Samples(NamedTuple):
    """One tag's good readings, in order of sampling."""

    times: np.ndarray  # s
    values: np.ndarray


Measurements = dict[str, Samples]
"""The samples of each tag."""


class StackedSamples(NamedTuple):
    """The samples of several tags, one tag after another."""

    times: np.ndarray  # s
    values: np.ndarray
    tag_codes: np.ndarray  # the place of each sample's tag


def good_measurements(run: Run) -> Measurements:
    """The good readings of every tag that measures a signal of the plant."""
    good = run.readings[run.readings["quality"] == "good"]
    good = good.sort_values("time", kind="stable")
    found = {}
    for tag, rows in good.groupby("tag"):
        found[tag] = Samples(rows["time"].to_numpy(), rows["value"].to_numpy())
    mapped = [tag for tag, sheet in run.header.tags.items() if sheet.signal]
    return {tag: found[tag] for tag in mapped if tag in found}


def states_and_outputs(run: Run, measurements: Measurements) -> Measurements:
    """The measurements of what a plant does, as against what drives it."""
    responses = {name for name, sheet in run.header.signals.items() if sheet.role in ("state", "delayed", "output")}
    tags = run.header.tags
    return {tag: samples for tag, samples in measurements.items() if tags[tag].signal in responses}


def stacked(measurements: Measurements) -> StackedSamples:
    """The samples of one or more tags in single arrays."""
    times = [samples.times for samples in measurements.values()]
    values = [samples.values for samples in measurements.values()]
    tag_codes = np.repeat(np.arange(len(times)), list(map(len, times)))
    return StackedSamples(np.concatenate(times), np.concatenate(values), tag_codes)
