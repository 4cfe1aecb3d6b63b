"""The recent past as a chain of nodes, so that a late reading can be put where it belongs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.dynamic.courses import TIME_TOLERANCE, Course
from estimators.dynamic.integration import Transition
from estimators.dynamic.kalman import Gaussian
from estimators.dynamic.measurements import Measurements, ReadingSums
from estimators.dynamic.system import AugmentedModel
from estimators.dynamic.validation import RangeCheck, StuckCheck

Span = tuple[float, float]
"""An earliest and a latest time, in seconds."""


@dataclass(eq=False)
class Node:
    """An instant, the interval that leads to it, and the readings sampled in that interval.

    `History` fills in the first group of fields. A filter fills in the second, and its next pass uses them again.

    Attributes:
        time: The instant, in seconds.
        duration: The interval's length in seconds. It is 0 for the very first node.
        course: The givens over the interval.
        jumps: The counters of the model's jumps that happen at the interval's start.
        sums: The running sums of the interval's readings.
        step_spans: For each delay of an unknown source, the times between which a step was, if it first shows here.
        has_new_readings: Whether the node must be filtered again.
        may_look_back: Whether its readings may still put a step at an earlier node.
        late_steps: The variances that make room for steps at the interval's start, which only later nodes have shown.

        combined: The readings, combined into one for each tag.
        measurements: The same, but for the tags of which only the last reading is used.
        weights: The weight of each measurement, from 1 down to nearly 0 for one that is set aside.
        expected_changes: For each measurement, the expected change from its sample time to the node.
        start_noise: The variances of the process noise that enters at the interval's start.
        end_noise: Those of the process noise that enters at its end.
        origin: The unknowns at the interval's start, about which it was linearised. None if that must be done again.
        transition: The interval, integrated from `origin`.
        earlier_readings: The readings expected just before the interval, as one row. The oldest node has no row.
        posterior: The estimate at the node, given the readings up to it.
        suspects: For each tag, whether its sensor is suspect, as of its latest reading.
    """

    time: float
    duration: float
    course: Course
    jumps: tuple[str, ...]
    sums: ReadingSums
    step_spans: Sequence[Span] = ()
    has_new_readings: bool = True
    may_look_back: bool = True
    late_steps: np.ndarray | None = None

    combined: Measurements = field(init=False)
    measurements: Measurements = field(init=False)
    weights: np.ndarray = field(init=False)
    expected_changes: np.ndarray = field(init=False)
    start_noise: np.ndarray = field(init=False)
    end_noise: np.ndarray = field(init=False)
    origin: np.ndarray | None = None
    transition: Transition = field(init=False)
    earlier_readings: np.ndarray = field(init=False)
    posterior: Gaussian = field(init=False)
    suspects: np.ndarray = field(init=False)

    @property
    def start(self) -> float:
        """The time at which the interval starts, in seconds."""
        return self.time - self.duration


class History:
    """The nodes of the last `memory` seconds, oldest first, and never fewer than `least_nodes`."""

    def __init__(self, system: AugmentedModel, memory: float, least_nodes: int) -> None:
        self.nodes: list[Node] = []
        self._system = system
        self._memory = memory
        self._least_nodes = least_nodes
        self._range_check = RangeCheck(system)
        self._stuck_check = StuckCheck(system)

    def add_node(
        self, time: float, course: Course, jumps: tuple[str, ...] = (), step_spans: Sequence[Span] = ()
    ) -> None:
        """Add a node after the last one, and forget those that are no longer needed."""
        nodes = self.nodes
        duration = time - nodes[-1].time if nodes else 0.0
        horizon = min([time - duration, *(earliest for earliest, _ in step_spans)]) - self._memory
        while len(nodes) > self._least_nodes and nodes[2].time < horizon:
            del nodes[0]
        sums = ReadingSums(len(self._system.tags))
        nodes.append(Node(time, duration, course, jumps, sums, step_spans))

    def add_readings(self, times: np.ndarray, tags: np.ndarray, values: np.ndarray) -> None:
        """Add readings to the nodes of their sample times. Those that are clipped, or too old, are left out."""
        usable = self._range_check.inside(tags, values)
        tags = tags[usable]
        values = values[usable]
        times = times[usable] - self._system.delays[tags]
        stuck = self._stuck_check.update(tags, values)

        places = self._places_of(times)
        for place in set(places.tolist()):
            node = self.nodes[place]
            if place == 0 and node.duration:
                continue  # once nodes were forgotten, the oldest only holds the estimate that the rest start from
            own = places == place
            ages = node.time - times[own]
            node.sums.add(tags[own], values[own], ages, stuck[own])
            node.has_new_readings = True

    def _places_of(self, times: np.ndarray) -> np.ndarray:
        """The place of the node whose interval holds each time. Most are recent, so the search starts at the end."""
        earliest = times.min(initial=math.inf) - TIME_TOLERANCE
        first = len(self.nodes) - 1
        while first and self.nodes[first - 1].time > earliest:
            first -= 1
        node_times = [node.time for node in self.nodes[first:]]
        return first + np.searchsorted(node_times, times - TIME_TOLERANCE)
