"""What `twin.linearise` returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from twin.base.errors import InputError, extra
from twin.linearising.notes import on_the_approximant
from twin.modelling.linear_analysis import HIGHEST_PADE_ORDER, PADE_ORDER
from twin.modelling.linear_model import LinearModel
from twin.modelling.spectrum import Spectrum


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Linearisation:
    """A plant's linear model at one point, in deviations from that point and with time in seconds.

    Get one from `twin.linearise`, and read its `notes` first. Each table of channels is an array with a row for each
    output and a column for each input.

    Attributes:
        states: The names of the states. Those of a dead time's approximant, if any, follow the plant's own.
        inputs: The names of the inputs.
        outputs: The names of the outputs.
        A: The state matrix of dx/dt = A x + B u.
        B: The input matrix.
        C: The output matrix of y = C x + D u.
        D: The direct feed-through.
        gains: Each channel's steady gain. It is infinite if the channel integrates.
        integrators: How many integrators each channel has.
        slopes: How fast a channel with one integrator ramps after a unit step, per second. With two, this is its
            acceleration. It is 0 with none.
        rga: The relative gains, in the limit of low frequency. They are NaN if the gains do not have full rank.
        poles: The poles in 1/s, as complex numbers, slowest first. A dead time in a recycle gives endless ones. Those
            listed are exact, and include every unstable one unless a note says otherwise.
        zeros: The transmission zeros, likewise.
        dead_times: The seconds from a command until each output's reading first answers it. This includes the
            actuator's and the sensor's dead time. It is NaN if the input does not reach the output.
        omitted_dead_times: The part of `dead_times` that the matrices leave out.
        lags: The time constants of the actuators and sensors, which the matrices leave out too. They are under
            "actuators" by input, and under "sensors" by output.
        point: The value of each state, input and output at the point.
        steady: Whether the point is a steady state.
        rates: Each state's rate of change there, per second.
        steady_state: The states at the nearest steady state with the same inputs, or None if none was found.
        notes: What to know before trusting the figures, in sentences.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    gains: np.ndarray
    integrators: np.ndarray
    slopes: np.ndarray
    rga: np.ndarray
    poles: np.ndarray
    zeros: np.ndarray
    dead_times: np.ndarray
    omitted_dead_times: np.ndarray
    lags: Mapping[str, Mapping[str, float]]
    point: Mapping[str, float]
    steady: bool
    rates: Mapping[str, float]
    steady_state: Mapping[str, float] | None
    notes: tuple[str, ...]
    _process: LinearModel = field(repr=False)
    _spectrum: Spectrum = field(repr=False)
    _with_instruments: LinearModel = field(repr=False)

    def __repr__(self) -> str:
        inputs = ", ".join(self.inputs)
        outputs = ", ".join(self.outputs)
        heading = f"Linearisation of order {len(self.states)}, from {inputs} to {outputs}"
        return "\n".join([heading, *(f"note: {note}" for note in self.notes)])

    def to_control(self, pade_order: int = PADE_ORDER, instruments: bool = True) -> Any:
        """Convert to python-control, with every dead time as a Padé approximant. This needs the extra `control`.

        Args:
            pade_order: The number of states for each dead time. An order of n gives the approximant of degree n - 1
                over n. With 0, the dead times are left out.
            instruments: Whether to include the lags and dead times of the actuators and sensors, so that the system
                runs from commands to readings.

        Returns:
            A `control.StateSpace` with named states, inputs and outputs. A dot in a name becomes an underscore.

        Warns:
            UserWarning: If approximants of this order change the number of unstable poles.

        Example:
            >>> import twin
            >>> system = twin.linearise("tanks-steps").to_control()
            >>> system.input_labels, system.output_labels, float(system.dcgain().round(6))
            (['inflow'], ['level_2'], 0.5)
        """
        check_pade_order(pade_order, lowest=0)
        with extra("control"):
            import control

        for note in on_the_approximant(self._process, self._spectrum, pade_order):
            warnings.warn(note, stacklevel=2)
        model = self._with_instruments if instruments else self._process
        model = model.with_pade(pade_order)
        names = {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
        labels = {kind: [name.replace(".", "_") for name in group] for kind, group in names.items()}
        return control.ss(*model.matrices, **labels)

    def summary(self) -> dict[str, Any]:
        """Give the attributes as plain data, as `twin linearise --json` prints them.

        Returns:
            A dictionary by the attributes' names. Arrays are nested lists, and each pole or zero is [real, imaginary].
        """
        summary = {}
        for entry in fields(self):
            if entry.name.startswith("_"):
                continue
            value = getattr(self, entry.name)
            if entry.name in ("poles", "zeros"):
                value = np.column_stack([value.real, value.imag])
            summary[entry.name] = value.tolist() if isinstance(value, np.ndarray) else value
        return summary


def check_pade_order(order: object, lowest: int) -> None:
    """Raise unless `order` is a usable number of states for a dead time."""
    if not isinstance(order, int | np.integer) or not lowest <= order <= HIGHEST_PADE_ORDER:
        raise InputError(f"the Padé order must be a whole number from {lowest} to {HIGHEST_PADE_ORDER}, not {order!r}.")
