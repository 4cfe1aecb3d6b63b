"""The records that the compiled kernel works on. Times are in ticks, and `scan` counts grid points."""

from typing import NamedTuple

import numpy as np

FLOAT64, FLOAT32, UINT16 = range(3)
REGISTER_STEPS = 65535
LANES = 8  # replicas that are integrated side by side, in the processor's vector registers


def _record(whole: str = "", real: str = "", keys: str = "") -> np.dtype:
    kinds = (("i8", whole), ("f8", real), ("u8", keys))
    return np.dtype([(name, kind) for kind, names in kinds for name in names.split()])


# What is fixed for a scenario.
SETUP = _record(
    "step substeps states givens varying truth_every"  # the grid, and the sizes of the value vector's parts
    " rates lane_rates outputs tally"  # addresses of the plant's compiled functions
    " logging logged truths"  # whether readings are logged; rows now in the two logs
)
ACTUATOR = _record(real="speed stiction low high move_cost")
TARGET = _record("place", "low high")  # a given that some disturbance moves
WAVE = _record("target", "memory kick amplitude frequency")  # a wander or a sine
ANALYSER = _record("first slots slot_scans cleaning", "blend fouling")
GROUP = _record("first end scans latency jitter late_by encoding", "lost late")
SENSOR = _record(
    "place tag analysed dead_time",
    "sigma share coloured_sigma coloured_time blend low high resolution register_step register_gain",
)

# What changes, for each replica.
PROGRESS = _record("time scan flying")
VALVE = _record(real="command aim travel")
SHIFT = _record(real="base offset slope factor wave")  # (base + offset + slope · time + wave) · factor
WAVE_STATE = _record(real="value", keys="key")
PRISM = _record(real="value")
LINK = _record("down next_poll", keys="jitter_key lost_key late_key")
CHANNEL = _record(
    "faulty stuck dropped spike_once coloured_at pending sampled quality sent_at",
    "signal coloured bias drift spike spike_odds last value error sent",
    "white_key coloured_key spike_key",
)
FRAME = _record("replica tag time arrival quality", "value error")  # one reading on its way


class Arrays(NamedTuple):
    """Everything that the kernel reads and writes. From `progress` on, the first axis is the replica."""

    setup: np.ndarray
    actuators: np.ndarray
    extremes: np.ndarray  # two rows: for each state, the values past which the integration has run away
    targets: np.ndarray
    waves: np.ndarray
    analysers: np.ndarray
    slots: np.ndarray  # two columns: the place that an analyser's slot samples, and its sensor; or -1
    groups: np.ndarray
    sensors: np.ndarray  # sorted by group
    scratch: np.ndarray
    log: np.ndarray
    truth: np.ndarray  # of replica 0: the time, then the value vector
    progress: np.ndarray
    values: np.ndarray
    totals: np.ndarray
    valves: np.ndarray
    shifts: np.ndarray
    wave_states: np.ndarray
    prisms: np.ndarray
    links: np.ndarray
    channels: np.ndarray
    flight: np.ndarray
    held: np.ndarray  # by tag
