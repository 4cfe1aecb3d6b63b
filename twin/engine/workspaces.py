"""The arrays of a batch, and how its replicas are spread over lanes and threads."""

import math
import time
from functools import partial

import numpy as np

from twin.compiler.hoisting import MOST_COMPUTED_TERMS
from twin.compiler.packing import Packed
from twin.engine import kernel, layout
from twin.engine.compiled_plant import compile_lanes
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.threads import default_threads, share

_COPIED = [name for name in layout.PER_REPLICA if name != "in_transit"]
_WIDE_LANES = 32  # for short equations, whose operations otherwise wait for each other's results
_SHORT_EQUATIONS = 100  # operations
_FEWEST_IN_LANES = 3  # replicas, from which all the lanes together are quicker than each alone
_CACHE_LINE = 64  # bytes
_SECONDS_PER_THREAD = 100e-6  # the least work for which it pays to wake one
_CALLS_UNTIMED = 30  # in a row, after which a batch that had too little work for two threads is timed again
_MOST_SLOWING = 2.0  # of the estimate of a scan's time, from one call to the next, since a call may be interrupted


def batch_arrays(compiled: CompiledScenario, count: int) -> layout.Arrays:
    """The arrays of `count` replicas at time zero. Those that the kernel never writes to are shared with `start`."""
    start = compiled.start
    own = {name: getattr(start, name).repeat(count, axis=0) for name in _COPIED}
    own["in_transit"] = np.zeros((count, start.in_transit.shape[1]), layout.READING)  # most is never touched
    own["setup"] = start.setup.copy()
    own["replicas_taken"] = start.replicas_taken.copy()
    width = _width(compiled, count)
    if width > 1:
        code = compile_lanes(compiled.plant, width)
        setup = own["setup"][0]
        setup["width"] = width
        setup["fewest_in_lanes"] = _FEWEST_IN_LANES
        setup["lane_terms"] = code.terms.address
        setup["lane_rates"] = code.rates.address
        setup["lane_outputs"] = code.outputs.address
        setup["lane_tally"] = code.tally.address
        own["lane_scales"] = start.state_scales.repeat(width, axis=1)
    return start._replace(**own, **_workspace(start, width))


class Team:
    """The threads that advance one batch. Only a call with enough work gets more than one.

    Attributes:
        most_threads: The user's limit, or None for the default.
    """

    def __init__(self) -> None:
        self.most_threads: int | None = None
        self._scan_seconds = math.inf  # that one scan of one replica takes; not yet measured
        self._untimed_calls = 0  # that are still allowed
        self._shared: Packed | None = None  # the arrays for which there are workspaces
        self._workspaces: list[Packed] = []

    def can_be_left_out(self) -> bool:
        """Whether the next call may go straight to the kernel, since the last few would not have been shared."""
        self._untimed_calls -= 1
        return self._untimed_calls >= 0 or self.most_threads == 1

    def advance(self, packed: Packed, arrays: layout.Arrays, now: int, goal: int) -> int:
        """As `kernel.advance`, for all replicas."""
        count = len(arrays.progress)
        if self.most_threads is None:
            self.most_threads = default_threads()
        scans = kernel.scans_due(packed.block, now) if self.most_threads > 1 else 0.0
        if scans < layout.LANES:
            return kernel.advance(packed.block, 0, count, now, goal, False)

        thread_count = self._thread_count(arrays, scans, self.most_threads)
        started = time.perf_counter()
        if thread_count > 1:
            arrays.replicas_taken[0] = 0
            helpers = self._helpers_for(packed, arrays, thread_count - 1)
            own, *offered = [partial(_advance_shared, each, count, now, goal) for each in (packed, *helpers)]
            thread_count = share(own, offered)
        outcome = kernel.advance(packed.block, 0, count, now, goal, False)
        seconds = (time.perf_counter() - started) * thread_count
        self._scan_seconds = min(seconds / scans, _MOST_SLOWING * self._scan_seconds)
        self._untimed_calls = _CALLS_UNTIMED if scans * self._scan_seconds < 2 * _SECONDS_PER_THREAD else 0
        return outcome

    def _thread_count(self, arrays: layout.Arrays, scans: float, most: int) -> int:
        worthwhile = scans * self._scan_seconds / _SECONDS_PER_THREAD
        if not 2 <= worthwhile < math.inf:
            return 1
        full_sets = len(arrays.progress) // max(len(arrays.lane_replicas) - 1, layout.LANES)
        return max(min(int(worthwhile), most, full_sets), 1)

    def _helpers_for(self, packed: Packed, arrays: layout.Arrays, count: int) -> list[Packed]:
        """For each of some helpers, the same arrays with a workspace of its own."""
        if self._shared is not packed:
            self._shared = packed
            self._workspaces = []
        while len(self._workspaces) < count:
            workspace = _workspace(arrays, arrays.setup["width"].item())
            self._workspaces.append(Packed(arrays._replace(**workspace), kernel.pack))
        return self._workspaces[:count]


def _advance_shared(packed: Packed, count: int, now: int, goal: int) -> int:
    return kernel.advance(packed.block, 0, count, now, goal, True)


def _width(compiled: CompiledScenario, count: int) -> int:
    """How many replicas to run side by side. Those of a timed plant each cross an interval in pieces of their own."""
    if count < _FEWEST_IN_LANES or compiled.start.setup["timed"].item():
        return 1
    if count >= _WIDE_LANES and compiled.plant.model.function.n_instructions() <= _SHORT_EQUATIONS:
        return _WIDE_LANES
    return layout.LANES


def _workspace(arrays: layout.Arrays, width: int) -> dict[str, np.ndarray]:
    """The arrays of which each thread needs its own."""
    own = {"work": arrays.work.copy(), "slopes": arrays.slopes.copy(), "drafts": arrays.drafts.copy()}
    own["lane_replicas"] = np.zeros(1 + width, np.int64)
    own["steppers"] = np.zeros(1 + width, layout.STEPPER)
    state_count = arrays.state_scales.shape[1]
    longest = max(state_count, arrays.totals.shape[1])
    if width == 1:
        own["scratch"] = np.zeros((layout.SCRATCH_ROWS, longest))
        return own
    own["scratch"] = _aligned_zeros(layout.SCRATCH_ROWS, longest * width)
    own["lane_work"] = _aligned_zeros(layout.FIRST_MATRIX, state_count * width)
    own["lane_terms"] = _aligned_zeros((arrays.setup["given_count"].item() + MOST_COMPUTED_TERMS) * width)
    own["lane_lagged"] = _aligned_zeros(len(arrays.lags) * width)
    own["lane_values"] = _aligned_zeros(arrays.values.shape[1] * width)
    own["lane_values"][:] = arrays.values[0].repeat(width)  # so that an empty lane is sound
    return own


def _aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no load of a vector register straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + _CACHE_LINE)
    skipped = -padded.ctypes.data % _CACHE_LINE // padded.itemsize
    return padded[skipped : skipped + size].reshape(shape)
