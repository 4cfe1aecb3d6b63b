"""A replica's equations at any instant of an interval, in which delayed signals and lagging valves keep moving."""

import numpy as np

from twin.compiler.jit import call, inner
from twin.engine.actuation import position_during
from twin.engine.histories import segment, value_at
from twin.engine.layout import Arrays


@inner
def rates_at(arrays: Arrays, replica: int, elapsed: float, states: np.ndarray, rates: np.ndarray) -> None:
    """Compute the rates at some states, `elapsed` seconds into the replica's present interval."""
    setup = arrays.setup[0]
    if setup.timed:
        set_givens(arrays, replica, elapsed)
    call(setup.rates, states, arrays.values[replica, setup.state_count :], rates)


@inner
def set_givens(arrays: Arrays, replica: int, elapsed: float) -> None:
    """Write the lagging inputs and the delayed signals of an instant into the value vector."""
    values = arrays.values[replica]
    first_input = arrays.setup[0].state_count
    for number in range(len(arrays.actuators)):
        actuator = arrays.actuators[number]
        if actuator.lag:
            values[first_input + number] = position_during(actuator, arrays.actuator_states[replica, number], elapsed)
    for delay in range(len(arrays.delays)):
        state = arrays.delay_states[replica, delay]
        reading = segment(arrays, replica, delay, state.reading)
        values[arrays.delays[delay].place] = value_at(reading, state.interval_start + elapsed)
