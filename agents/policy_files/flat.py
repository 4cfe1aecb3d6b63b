"""Any torch policy as a module from one vector to one vector, which is what can be traced."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from twin.compiler.torch_tracing import UntraceableError
from twin.environments.policy_calls import example_weight, state_argument

_MOST_BATCH_AXES = 2  # a batch of sequences


class FlatNetwork(torch.nn.Module):
    """Gives a module one observation at a time, as a run does.

    Each row that it takes is an observation and then the state of a recurrent module. Each row that it returns is
    the action and then the next state.

    Args:
        module: The policy. It is tried out at once, to find the shapes that it takes.
        size: The number of entries of an observation.

    Attributes:
        state_size: The number of entries of the state. It is 0 if the module is not recurrent.
    """

    def __init__(self, module: torch.nn.Module, size: int) -> None:
        super().__init__()
        self.module = module.eval()
        self._size = size
        self._state_name, self._first_keywords = state_argument(module)
        self._shape, result = self._try_shapes()
        is_recurrent = self._state_name is not None and isinstance(result, tuple)
        self._example_state = result[1] if is_recurrent else None
        self.state_size = sum(part.numel() for part in _tensors(self._example_state))

    def forward(self, batch: Tensor) -> Tensor:
        """A row of results for each row of arguments."""
        return torch.stack([self._results(row) for row in batch])

    def _results(self, row: Tensor) -> Tensor:
        observation = row[: self._size].reshape(self._shape)
        keywords = dict(self._first_keywords)
        if self._state_name is not None and self.state_size:
            keywords[self._state_name] = _shaped_like(self._example_state, iter(row[self._size :]))
        result = self.module(observation, **keywords)
        return torch.cat([part.reshape(-1) for part in _tensors(result)])

    def _try_shapes(self) -> tuple[tuple[int, ...], Any]:
        """The first shape of an observation that the module takes, and what it returns."""
        observation = torch.zeros(self._size).to(example_weight(self.module))
        for batch_axes in range(_MOST_BATCH_AXES + 1):
            shape = (1,) * batch_axes + (self._size,)
            try:
                with torch.no_grad():
                    return shape, self.module(observation.reshape(shape), **self._first_keywords)
            except Exception as error:  # each layer refuses in its own way
                refusal = error
        raise UntraceableError(f"it does not take the observation as a tensor ({refusal})")


def _tensors(value: Any) -> list[Tensor]:
    """The tensors in nested tuples and lists, in order."""
    if value is None:
        return []
    if isinstance(value, Tensor):
        return [value]
    if type(value) not in (tuple, list):
        raise UntraceableError(f"it returns a {type(value).__name__}, and a file can hold only tensors")
    return [tensor for part in value for tensor in _tensors(part)]


def _shaped_like(example: Any, entries: Iterator[Tensor]) -> Any:
    """Nested tensors with the shapes of an example, filled with the next entries."""
    if example is None:
        return None
    if isinstance(example, Tensor):
        taken = [next(entries) for _ in range(example.numel())]
        return torch.stack(taken).reshape(example.shape)
    return type(example)(_shaped_like(part, entries) for part in example)
