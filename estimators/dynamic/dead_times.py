"""From the course of the known givens to that of all the givens, the delays' own among them."""

import math

import numpy as np

from estimators.dynamic.courses import (
    AFTER,
    BEFORE,
    TIME_TOLERANCE,
    Course,
    distinct_times,
    givens_on,
    held_course,
    straight_course,
)
from estimators.dynamic.delay_forms import RememberedForm
from estimators.dynamic.delay_lines import DelayLine
from estimators.dynamic.functions import evaluate_along
from estimators.dynamic.history import Span
from estimators.dynamic.integration import Integrator
from estimators.dynamic.kalman import Gaussian
from estimators.dynamic.system import AugmentedModel

_SAMPLES_PER_PERIOD = 8  # of an unknown source's predicted path
_MOST_SAMPLES = 64  # in one interval
_MOST_JUMPS = 8  # that one delay carries round a recycle in one interval; any smaller ones are smoothed
_LEAST_JUMP = 1e-5  # of the source's typical size


class DeadTimes:
    """The memory of all the delays that have a `RememberedForm`. Intervals must be given in order.

    Attributes:
        estimate: The latest estimate of the unknowns, which the caller keeps up to date.
        longest_interval: In seconds. A longer one must be given in parts.
    """

    def __init__(self, system: AugmentedModel, integrator: Integrator) -> None:
        self._system = system
        self._integrator = integrator
        self._forms = [form for form in system.forms if isinstance(form, RememberedForm)]
        self._known: list[DelayLine] = []  # the lines of known sources
        self._tapped: list[DelayLine] = []
        self._last_givens = system.nominal_givens[None]
        self._revised_times: dict[str, float] = {}
        self.estimate = Gaussian(system.start, np.diag(system.spread**2))
        self.longest_interval = min((form.longest_interval for form in self._forms), default=math.inf)

    def step_spans(self, start: float, end: float) -> list[Span]:
        """For each delay of an unknown source, the times between which a step was, if it first shows in an interval."""
        spans = []
        for line in self._tapped:
            earliest = start - line.seconds - line.knot_spacing
            spans.append((earliest, end - line.seconds + TIME_TOLERANCE))
        return spans

    def start(self, time: float, course: Course) -> Course:
        """The course of a first node. If it is the very first, each source has always had its value there."""
        system = self._system
        givens = self._widen(course.givens[-1:])
        if not self._known and not self._tapped:
            lines = [DelayLine(system, form, time, givens[0]) for form in self._forms]
            self._known = [line for line in lines if not line.form.taps]
            self._tapped = [line for line in lines if line.form.taps]
        for line in (*self._known, *self._tapped):
            line.begin(time, Gaussian(system.start, np.diag(system.spread**2)), givens[0])
        self._last_givens = self._givens(held_course(givens, 0.0), time, np.array([time]), np.array([AFTER]), [0])
        self.estimate = system.starting_estimate(self._last_givens[0])
        return held_course(self._last_givens, 0.0)

    def revise(self, time: float, name: str, value: float) -> None:
        """Note that a known given has had a value since `time`, though that is only learnt now."""
        if time < self._revised_times.get(name, time):
            return
        self._revised_times[name] = time
        for line in self._known:
            if line.form.delay.of == name:
                line.trace.hold(time if time > 0 else line.trace.starts[0], value)

    def extend(self, known: Course, known_start: float, start: float, end: float) -> Course:
        """The course from `start` to `end`, which lie inside that of the known givens."""
        row_ends = known_start + np.cumsum(known.lengths)
        times = distinct_times(start, row_ends, end)
        first_givens = givens_on(known, known_start, times[:-1], np.full(len(times) - 1, AFTER))
        last_givens = givens_on(known, known_start, np.append(times[1:], end), _ending_sides(len(times)))
        for line in (*self._known, *self._tapped):
            line.begin(start, self.estimate, first_givens[0])
        for line in self._known:
            place = self._system.given_places[line.form.delay.of]
            line.trace.write(times, first_givens[:, place], last_givens[:, place])

        times = distinct_times(start, np.concatenate([times, *(line.corners() for line in self._known)]), end)
        build = self._with_taps if self._tapped else self._course
        course = build(known, known_start, times)
        self._last_givens = course.givens[-1:]
        return course

    def _with_taps(self, known: Course, known_start: float, times: np.ndarray) -> Course:
        """Write the taps at an interval's start, and add each source's predicted path to its trace."""
        system = self._system
        start = times[0]
        end = times[-1]
        opening = self._givens(known, known_start, times[:1], np.array([AFTER]), [])
        mean = self.estimate.mean[None]
        offsets = self._offsets(mean)
        sources = evaluate_along(system.sources, mean, opening)[0] + offsets
        for line, source in zip(self._tapped, sources, strict=True):
            opening[0, system.given_places[f"{line.form.delay.name}.due"]] = line.add_knot(start, source)
        mean = evaluate_along(system.write_taps, mean, opening)
        self.estimate = self.estimate._replace(mean=mean[0])
        for line in self._tapped:
            line.begin(start, self.estimate, opening[0])

        samples = distinct_times(start, np.concatenate([times, *self._sample_times(start, end)]), end)
        times = self._with_corners(samples)
        course = self._course(known, known_start, times)
        self._predict_sources(course, times, samples, offsets)
        if any(line.seconds < end - start for line in self._tapped):  # the new paths come out in this interval too
            course = self._course(known, known_start, self._with_corners(samples))

        slopes = np.concatenate([0 * opening, course.slopes]) if len(course.slopes) else course.slopes
        return Course(np.concatenate([opening, course.givens]), slopes, np.append(0.0, course.lengths))

    def _offsets(self, mean: np.ndarray) -> np.ndarray:
        """What to add to each source for its trace. One that goes straight between taps must not jump at a node."""
        sources = evaluate_along(self._system.sources, mean, self._last_givens)[0]
        ends = [line.trace.latest() for line in self._tapped]
        return np.where([line.form.holds for line in self._tapped], 0.0, ends - sources)

    def _sample_times(self, start: float, end: float) -> list[np.ndarray]:
        """Where to sample the sources: at jumps, and evenly, so that a sample comes out at each later node."""
        samples = []
        for line in self._tapped:
            spacing = max(line.form.period / _SAMPLES_PER_PERIOD, (end - start) / _MOST_SAMPLES)
            samples.append(np.arange(start + -line.seconds % spacing, end, spacing))
            times, sizes = line.jumps(start, end)
            largest = np.argsort(sizes)[-_MOST_JUMPS:]
            least = _LEAST_JUMP * self._system.scales[self._system.names.index(line.form.taps[0].name)]
            samples.append(times[largest[sizes[largest] > least]])
        return samples

    def _with_corners(self, times: np.ndarray) -> np.ndarray:
        corners = [line.corners() for line in self._tapped]
        return distinct_times(times[0], np.concatenate([times, *corners]), times[-1])

    def _predict_sources(self, course: Course, times: np.ndarray, samples: np.ndarray, offsets: np.ndarray) -> None:
        """Follow a course whose rows lie between `times`, and write the sources at `samples` into the traces."""
        try:
            path = self._integrator.path(self.estimate.mean, course)
        except FloatingPointError:
            return  # the filter will meet the same trouble, and report it
        self.estimate = self.estimate._replace(mean=path[-1])
        points = np.abs(times - samples[:, None]).argmin(axis=1)
        firsts = self._sources(path[points[:-1]], givens_on(course, times[0], samples[:-1], np.array([AFTER])))
        lasts = self._sources(path[points[1:]], givens_on(course, times[0], samples[1:], np.array([BEFORE])))
        closing = self._sources(path[-1:], course.givens[-1:])
        lasts = np.concatenate([lasts, closing])
        if not np.isfinite(firsts.sum() + lasts.sum()):
            return
        for number, line in enumerate(self._tapped):
            line.trace.write(samples, firsts[:, number] + offsets[number], lasts[:, number] + offsets[number])

    def _sources(self, unknowns: np.ndarray, givens: np.ndarray) -> np.ndarray:
        """The unknown sources at each row of `unknowns`, with the givens of the same row."""
        return evaluate_along(self._system.sources, np.concatenate([unknowns[:1], unknowns]), givens)[1:]

    def _course(self, known: Course, known_start: float, times: np.ndarray) -> Course:
        """A row between each two times, and one for the instant of the last."""
        count = len(times)
        both_ends = np.concatenate([times, times[1:], times[-1:]])
        sides = np.concatenate([np.full(count, AFTER), _ending_sides(count)])
        givens = self._givens(known, known_start, both_ends, sides, [count - 1, -1])
        return straight_course(givens[:count], givens[count:], np.diff(times, append=times[-1]))

    def _givens(
        self, known: Course, known_start: float, times: np.ndarray, sides: np.ndarray, instants: list[int]
    ) -> np.ndarray:
        """A row of all the givens for one side of each time. The rows in `instants` are for the time itself."""
        is_instant = np.zeros(len(times), bool)
        is_instant[instants] = True
        givens = self._widen(givens_on(known, known_start, times, sides))
        inputs = len(self._system.model.inputs)
        if instants:
            givens[instants, :inputs] = givens_on(known, known_start, times[instants], np.array([BEFORE]))[:, :inputs]
        for line in (*self._known, *self._tapped):
            line.fill(givens, times, sides, is_instant)
        return givens

    def _widen(self, givens: np.ndarray) -> np.ndarray:
        """A copy of some rows of givens, with room for the delays' own."""
        wide = np.zeros((len(givens), len(self._system.given_places)))
        wide[:, : givens.shape[1]] = givens
        return wide


def _ending_sides(count: int) -> np.ndarray:
    """For the ends of the rows between `count` times, and then for the last instant."""
    return np.append(np.full(count - 1, BEFORE), AFTER)
