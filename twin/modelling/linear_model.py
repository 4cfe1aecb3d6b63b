"""Linear equations with exact dead times, and their responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from twin.modelling.pade import delay_matrices, delay_state_names
from twin.modelling.state_space import Matrices

_MOST_ENTRIES = 2_000_000  # of the matrices that are solved in one batch


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Linear equations in deviations from a point, with time in seconds.

    Each dead time is one more input w, which repeats one more output z after its delay:

        dx/dt = A x + B [u, w]        [y, z] = C x + D [u, w]        w(t) = z(t - delay)

    So the matrices are the usual ones only if there are no `delays`, as after `with_pade`.

    Attributes:
        states: The names of x.
        inputs: The names of u.
        outputs: The names of y.
        delays: The seconds of each dead time, by the name of its w.
        system: The matrix [[A, B], [C, D]].
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    delays: Mapping[str, float]
    system: np.ndarray

    @property
    def matrices(self) -> Matrices:
        """A, B, C and D."""
        count = len(self.states)
        rates = self.system[:count]
        outputs = self.system[count:]
        return rates[:, :count], rates[:, count:], outputs[:, :count], outputs[:, count:]

    # Related models.

    def part(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> "LinearModel":
        """The model between some inputs and outputs, by default all, with only what lies on a path between them."""
        inputs = self.inputs if inputs is None else tuple(inputs)
        outputs = self.outputs if outputs is None else tuple(outputs)
        sources = self._input_nodes[[self.inputs.index(name) for name in inputs]]
        sinks = self._output_nodes[[self.outputs.index(name) for name in outputs]]
        moved = np.isfinite(self._distances[sources]).any(axis=0)
        seen = np.isfinite(self._distances[:, sinks]).any(axis=1)
        on_path = moved & seen
        states = [name for name, kept in zip(self.states, on_path, strict=False) if kept]
        delays = [name for name, node in zip(self.delays, self._delay_nodes, strict=True) if on_path[node]]
        return self._selected(states, inputs, outputs, delays)

    def with_pade(self, orders: int | Mapping[str, int]) -> "LinearModel":
        """The model with states in place of dead times: all of them, or those that `orders` names.

        An order of n gives the Padé approximant of degree n - 1 over n. An order of 0 leaves the dead time out.
        """
        if not isinstance(orders, Mapping):
            orders = dict.fromkeys(self.delays, orders)
        model = self
        for name, order in orders.items():
            if order and self.delays[name]:
                state_matrix, input_matrix = delay_matrices(order)
                rates = np.column_stack([state_matrix, input_matrix]) / self.delays[name]
                model = model._closed(name, delay_state_names(name, order), rates)
            else:
                model = model._closed(name, [], np.zeros((0, 1)))
        return model

    def behind(self, name: str, dead_time: float = 0.0, lag: float = 0.0) -> "LinearModel":
        """The model with a dead time and a first-order lag ahead of one input, as of its actuator."""
        return self._transposed()._followed_by(name, f"{name}.actuator", dead_time, lag)._transposed()

    def seen_through(self, name: str, dead_time: float = 0.0, lag: float = 0.0) -> "LinearModel":
        """The model with a dead time and a first-order lag after one output, as of its sensor."""
        return self._followed_by(name, f"{name}.sensor", dead_time, lag)

    # Dead times.

    @property
    def dead_times(self) -> np.ndarray:
        """The seconds until each output (a row) first answers each input (a column). Infinite if it never does."""
        return self._distances[np.ix_(self._input_nodes, self._output_nodes)].T

    @property
    def recycled(self) -> list[str]:
        """The dead times that lie inside a loop of the plant itself, and so move its poles."""
        names = []
        for name, node in zip(self.delays, self._delay_nodes, strict=True):
            feeding = np.isfinite(self._edges[:, node])
            if np.isfinite(self._distances[node, feeding]).any():
                names.append(name)
        return names

    @property
    def recycles(self) -> list["LinearModel"]:
        """Each group of states and dead times that all move one another, as a model with no inputs or outputs."""
        _, groups = csgraph.connected_components(np.isfinite(self._edges), connection="strong")
        group_of = dict(zip(self.delays, groups[self._delay_nodes], strict=True))
        models = []
        for group in dict.fromkeys(group_of[name] for name in self.recycled):
            states = [name for name, own in zip(self.states, groups, strict=False) if own == group]
            delays = [name for name in self.delays if group_of[name] == group]
            models.append(self._selected(states, (), (), delays))
        return models

    @property
    def longest_dead_times(self) -> np.ndarray:
        """Like `dead_times`, but along each channel's slowest path. No dead time may be `recycled`."""
        graph = csgraph.csgraph_from_dense(-self._edges, null_value=-np.inf)
        distances = csgraph.shortest_path(graph, method="BF", indices=self._input_nodes)
        return np.abs(distances[:, self._output_nodes].T)

    # Responses.

    def transfer(self, points: np.ndarray) -> np.ndarray:
        """The transfer matrix at some complex values of s, indexed by [point, output, input]."""
        inputs = len(self.inputs)
        outputs = len(self.outputs)
        opened = self.open_transfer(points)
        shifts = np.exp(-np.outer(points, list(self.delays.values())))
        arriving = shifts[:, :, None] * opened[:, outputs:]
        delayed = np.linalg.solve(np.eye(len(self.delays)) - arriving[:, :, inputs:], arriving[:, :, :inputs])
        closed = opened[:, :outputs, :inputs] + opened[:, :outputs, inputs:] @ delayed
        return np.where(np.isfinite(self.dead_times), closed, 0.0)

    def open_transfer(self, points: np.ndarray) -> np.ndarray:
        """Like `transfer`, but with the dead times cut open: from [u, w] to [y, z]."""
        a, b, c, d = self.matrices
        batches = 1 + len(points) * self.system.size // _MOST_ENTRIES
        parts = []
        for batch in np.array_split(np.asarray(points, complex), batches):
            resolvents = batch[:, None, None] * np.eye(len(a)) - a
            parts.append(c @ np.linalg.solve(resolvents, b[None]) + d)
        return np.concatenate(parts)

    def frequency_response(self, frequencies: np.ndarray) -> np.ndarray:
        """The response at some frequencies in rad/s, indexed by [frequency, output, input]."""
        return self.transfer(1j * np.asarray(frequencies))

    def step_response(self, duration: float, steps: int = 500) -> np.ndarray:
        """The response to a unit step in each input at time 0, indexed by [time, output, input].

        The times are `numpy.linspace(0, duration, steps + 1)`. Without dead times the result is exact. With them, each
        delayed signal is taken at its mean over a step, so the error falls with the square of the step.
        """
        step = duration / steps
        inputs = len(self.inputs)
        outputs = len(self.outputs)
        count = len(self.states)
        advance, mean_sources = self._over_step(step)
        whole, fraction = np.divmod(np.array(list(self.delays.values())) / step, 1.0)
        whole = np.minimum(whole, steps + 1).astype(int)
        # A dead time shorter than a step passes on a share of its source within that step.
        prompt = np.where(whole == 0, 1 - fraction, 0.0)[:, None] * mean_sources
        feedback = np.linalg.inv(np.eye(len(whole)) - prompt[:, count + inputs :])

        rest = whole.max(initial=0) + 1
        history = np.zeros((rest + steps + 1, len(whole), inputs))
        ports = np.arange(len(whole))
        now = np.zeros((self.system.shape[1], inputs))
        now[count : count + inputs] = np.eye(inputs)
        response = np.empty((steps + 1, outputs, inputs))
        for index in range(steps + 1):
            if self.delays:
                newer = history[rest + index - whole, ports]
                older = history[rest + index - whole - 1, ports]
                arriving = newer + fraction[:, None] * (older - newer)
                now[count + inputs :] = feedback @ (arriving + prompt[:, : count + inputs] @ now[: count + inputs])
                history[rest + index] = mean_sources @ now
            response[index] = self.system[count : count + outputs] @ now
            now[:count] = advance @ now
        return response

    def _over_step(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """From x and a constant [u, w]: x after a step, and the mean of z over that step."""
        count = len(self.states)
        width = self.system.shape[1]
        generator = np.zeros((width + len(self.delays),) * 2)
        generator[:count, :width] = self.system[:count] * step
        generator[width:, :width] = self.system[count + len(self.outputs) :]
        flow = linalg.expm(generator)
        return flow[:count, :width], flow[width:, :width]

    # The graph of what moves what. Its nodes are the states, the inputs, the delays and the outputs, in that order.

    @property
    def _input_nodes(self) -> np.ndarray:
        return len(self.states) + np.arange(len(self.inputs))

    @property
    def _delay_nodes(self) -> np.ndarray:
        return len(self.states) + len(self.inputs) + np.arange(len(self.delays))

    @property
    def _output_nodes(self) -> np.ndarray:
        return self.system.shape[1] + np.arange(len(self.outputs))

    @cached_property
    def _edges(self) -> np.ndarray:
        """The seconds from each node straight to each other, or infinity."""
        width = self.system.shape[1]
        targets = np.concatenate([np.arange(len(self.states)), self._output_nodes, self._delay_nodes])
        seconds = np.zeros(len(targets))
        seconds[len(targets) - len(self.delays) :] = list(self.delays.values())
        edges = np.full((width + len(self.outputs),) * 2, np.inf)
        edges[:width, targets] = np.where(self.system.T != 0, seconds, np.inf)
        return edges

    @cached_property
    def _distances(self) -> np.ndarray:
        return csgraph.dijkstra(csgraph.csgraph_from_dense(self._edges, null_value=np.inf))

    # Rearranging the matrices.

    def _selected(
        self, states: Sequence[str], inputs: Sequence[str], outputs: Sequence[str], delays: Sequence[str]
    ) -> "LinearModel":
        count = len(self.states)
        kept = [self.states.index(name) for name in states]
        ports = [list(self.delays).index(name) for name in delays]
        rows = kept + [count + self.outputs.index(name) for name in outputs]
        rows += [count + len(self.outputs) + port for port in ports]
        columns = kept + [count + self.inputs.index(name) for name in inputs]
        columns += [count + len(self.inputs) + port for port in ports]
        seconds = {name: self.delays[name] for name in delays}
        return LinearModel(tuple(states), tuple(inputs), tuple(outputs), seconds, self.system[np.ix_(rows, columns)])

    def _transposed(self) -> "LinearModel":
        return replace(self, inputs=self.outputs, outputs=self.inputs, system=self.system.T)

    def _with_states(self, names: Sequence[str]) -> "LinearModel":
        """The model with more states, which are not yet connected."""
        places = [len(self.states)] * len(names)
        system = np.insert(np.insert(self.system, places, 0.0, axis=0), places, 0.0, axis=1)
        return replace(self, states=(*self.states, *names), system=system)

    def _closed(self, delay: str, names: Sequence[str], rates: np.ndarray) -> "LinearModel":
        """The model with a delay's w as the sum of new states, or as z if there are none. `rates` is their [A, B]."""
        model = self._with_states(names)
        system = model.system
        new = slice(len(self.states), len(model.states))
        from_end = list(self.delays).index(delay) - len(self.delays)
        source = system[from_end].copy()
        if names:
            system[new] = np.outer(rates[:, -1], source)
            system[new, new] = rates[:, :-1]
            system[:, new] += system[:, [from_end]]
        else:
            system += np.outer(system[:, from_end], source) / (1 - source[from_end])
        others = [name for name in self.delays if name != delay]
        return model._selected(model.states, self.inputs, self.outputs, others)

    def _followed_by(self, output: str, name: str, dead_time: float, lag: float) -> "LinearModel":
        model = self
        if lag:
            model = model._with_states([f"{name}_lag"])
            state = len(self.states)
            row = len(model.states) + self.outputs.index(output)
            model.system[state] = model.system[row] / lag
            model.system[state, state] = -1 / lag
            model.system[row] = 0.0
            model.system[row, state] = 1.0
        if dead_time:
            row = len(model.states) + self.outputs.index(output)
            system = np.pad(model.system, (0, 1))
            system[-1] = system[row]
            system[row] = 0.0
            system[row, -1] = 1.0
            model = replace(model, delays={**model.delays, name: dead_time}, system=system)
        return model
