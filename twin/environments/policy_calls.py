"""Each kind of policy as one plain function, from an observation to an array, for one episode."""

import inspect
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from twin.base.errors import InputError
from twin.control.copying import independent_copy

_STATE_NAME = re.compile(r".*(state|hidden|memory|carry).*|h[xc0]?")
_IF_RECURRENT = "If it is recurrent, let it take (observation, state=None) and return (action, state)."


def as_function(policy: Any) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives a policy's action, and hands a recurrent policy its state back. It may change `policy`."""
    if hasattr(policy, "predict"):
        return _Predicting(policy.predict)
    if is_module(policy):
        return _ModuleCalling(plain_module(policy))
    if callable(policy):
        return _Calling(policy)
    raise InputError("a policy must be a function of the observation, a torch module, or have a method predict.")


def is_module(value: Any) -> bool:
    """Whether a value is a torch module. It does not import torch, which takes seconds."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def plain_module(policy: Any) -> Any:
    """A TorchRL actor as a module that takes and returns tensors. Any other policy is returned as it is."""
    tensordict = sys.modules.get("tensordict.nn")
    if tensordict is None or not isinstance(policy, tensordict.TensorDictModuleBase):
        return policy
    from twin.environments.tensordict_actors import TensorDictActor

    return TensorDictActor(policy)


def state_argument(function: Any) -> tuple[str | None, dict[str, Any]]:
    """The argument by which a function or a module takes a recurrent state, and the keywords of its first call."""
    parameters = _parameters(function.forward if is_module(function) else function)
    state_name = _state_parameter(parameters)
    required = [each.name for each in parameters if each.default is each.empty]
    return state_name, {name: None for name in required if name == state_name}


class _Predicting:
    """Calls a method `predict` with those of Stable-Baselines3's arguments that it takes."""

    def __init__(self, predict: Callable[..., Any]) -> None:
        self._predict = predict
        parameters = _parameters(predict)
        self._named = {parameter.name for parameter in parameters}
        self._takes_any = not parameters or any(each.kind is each.VAR_KEYWORD for each in parameters)
        self._state_name = _state_parameter(parameters)
        self._required = {each.name for each in parameters if each.default is each.empty}
        unknown = {each.name for each in parameters[1:]} - {"deterministic"}
        self._may_lose_state = bool(unknown) and not (self._state_name or self._takes_any)
        self._state: Any = None
        self._is_first = True

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        result = self._predict(observation, **self._keywords())
        self._is_first = False
        if not _has_extras(result):
            return _without_batch(_as_array(result))
        self._state = result[1] if len(result) > 1 else None
        if self._state is not None and self._may_lose_state:
            self._may_lose_state = False
            warnings.warn(f"the second result of predict is not handed back to it. {_IF_RECURRENT}", stacklevel=2)
        return _as_array(result[0])

    def _keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = {}
        if self._takes_any or "deterministic" in self._named:
            keywords["deterministic"] = True
        has_state = self._state is not None
        if self._state_name in self._required or (has_state and (self._state_name or self._takes_any)):
            keywords[self._state_name or "state"] = self._state
        if "episode_start" in self._named:
            keywords["episode_start"] = np.array([self._is_first])
        return keywords


class _Calling:
    """Calls a function or a module. One that returns `(action, state)` gets that state at the next call."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._state_name, self._keywords = state_argument(function)

    def __call__(self, observation: Any) -> np.ndarray:
        result = self._function(observation, **self._keywords)
        if not (isinstance(result, tuple) and len(result) > 1 and _has_extras(result)):
            if self._keywords:
                raise InputError(f"the policy takes '{self._state_name}', but does not return it. {_IF_RECURRENT}")
            return _as_array(result)
        if self._state_name is None or len(result) != 2:
            message = f"the policy returns {len(result)} results, and it must return the action alone."
            raise InputError(f"{message} {_IF_RECURRENT}")
        self._keywords[self._state_name] = result[1]
        return _as_array(result[0])


class _ModuleCalling:
    """Calls a torch module in evaluation mode, with the observation in the first form that it takes."""

    def __init__(self, module: Any) -> None:
        import torch

        if isinstance(module, torch.nn.RNNCellBase):
            raise InputError(
                f"a {type(module).__name__} alone does not tell its action from its state. {_IF_RECURRENT}"
            )
        self._module = module.eval()
        self._call: Callable[[np.ndarray], np.ndarray] | None = None

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        if self._call is not None:
            return self._call(observation)
        import torch

        random_state = torch.get_rng_state()
        action = self._first_action(observation)
        if not torch.equal(random_state, torch.get_rng_state()):
            message = "this policy draws random numbers, so its runs do not repeat."
            warnings.warn(f"{message} Let it return its most likely action, such as the mean.", stacklevel=2)
        return action

    def _first_action(self, observation: np.ndarray) -> np.ndarray:
        """Try each form of the observation, and keep the call that works."""
        errors = []
        for batch_axes in (None, 0, 1, 2):  # an array; then a vector, a batch, and a batch of sequences
            module = independent_copy(self._module)  # a call that fails may have changed its memory
            call: Callable[[np.ndarray], np.ndarray] = _Calling(module)
            if batch_axes is not None:
                call = partial(_on_tensor, call, example_weight(module), batch_axes)
            try:
                action = call(observation.copy())
            except InputError:
                raise
            except Exception as error:  # each layer refuses in its own way
                errors.append(error)
                continue
            self._call = call
            return action
        of_a_batch = errors[2]
        if isinstance(of_a_batch, NotImplementedError) and "forward" in str(of_a_batch):
            raise InputError(
                f"the torch module {type(self._module).__name__} has no method forward. "
                "Give the part of it that maps an observation to an action, such as its actor."
            )
        raise InputError(
            f"the torch module cannot take an observation of {len(observation)} entries ({of_a_batch}). "
            "Give the options of the environment in which it learnt, such as history."
        ) from of_a_batch


def _on_tensor(call: Callable[[Any], np.ndarray], like: Any, batch_axes: int, observation: np.ndarray) -> np.ndarray:
    import torch

    tensor = torch.as_tensor(observation).to(like).reshape((1,) * batch_axes + (-1,))
    with torch.no_grad():
        return _without_batch(call(tensor))


def example_weight(module: Any) -> Any:
    """A tensor of the type and on the device that a module computes with."""
    import torch

    tensors = (*module.parameters(), *module.buffers())
    return next((tensor for tensor in tensors if tensor.is_floating_point()), torch.zeros(0))


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return []


def _state_parameter(parameters: list[inspect.Parameter]) -> str | None:
    """The name of the argument that takes a recurrent policy's state."""
    return next((each.name for each in parameters[1:] if _STATE_NAME.fullmatch(each.name)), None)


def _has_extras(result: Any) -> bool:
    """Whether a result is a sequence that starts with a whole action, and so is not itself the action."""
    if not isinstance(result, tuple | list) or not result:
        return False
    return isinstance(result[0], tuple | list) or getattr(result[0], "ndim", 0) > 0


def _without_batch(action: np.ndarray) -> np.ndarray:
    while action.ndim > 1 and len(action) == 1:
        action = action[0]
    return action


def _as_array(action: Any) -> np.ndarray:
    if hasattr(action, "log_prob"):
        raise InputError("the policy returns a distribution. Let it return its most likely action, such as the mean.")
    try:
        return np.array(_without_tensors(action), float)
    except (TypeError, ValueError):
        raise InputError(f"an action must be an array of numbers, not {action!r:.80}.") from None


def _without_tensors(action: Any) -> Any:
    if isinstance(action, tuple | list):
        return [_without_tensors(entry) for entry in action]
    return action.tolist() if hasattr(action, "detach") else action
