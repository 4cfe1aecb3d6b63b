"""Lets `gymnasium.make_vec` give a native batch where it can, and separate environments where it cannot.

For an id with a native batch, `make_vec` refuses `wrappers` and `vector_kwargs` before any code of ours is called.
But it first copies the id's spec, and shows those arguments to the keywords of that copy. If the keywords then take
the native batch off the copy, `make_vec` goes on as for any other id.
"""

from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

_NATIVE_RENDER_MODES = (None, "rgb_array")  # `gymnasium.make` adds the others with wrappers
_NO_STEP_LIMIT = -1  # as `gymnasium.make` takes it


class SpecKeywords(dict[str, Any]):
    """The keywords of a registered id.

    Attributes:
        spec: The spec that they belong to. A deep copy of that spec has keywords that belong to the copy.
    """

    spec: EnvSpec | None = None
    _is_for_make_vec = False

    def pop(self, key: str, *default: Any) -> Any:
        """`make_vec` asks for each of its own arguments, with the caller's value as the default."""
        value = super().pop(key, *default)
        if key == "vectorization_mode":
            self._is_for_make_vec = value is None  # a mode that is named is not ours to change
        elif key in ("wrappers", "vector_kwargs") and value:
            self._forgo_native_batch()
        return value

    def update(self, keywords: Any = (), /, **more: Any) -> None:
        """`make_vec` then adds the caller's other keywords."""
        super().update(keywords, **more)
        if self.spec is not None and (self.spec.additional_wrappers or _are_for_wrappers(self)):
            self._forgo_native_batch()

    def _forgo_native_batch(self) -> None:
        if self._is_for_make_vec and self.spec is not None:
            self.spec.vector_entry_point = None


def _are_for_wrappers(keywords: Mapping[str, Any]) -> bool:
    """Whether some keywords are about the wrappers that `gymnasium.make` puts around an environment."""
    return (
        "disable_env_checker" in keywords
        or keywords.get("render_mode") not in _NATIVE_RENDER_MODES
        or keywords.get("max_episode_steps") == _NO_STEP_LIMIT
    )
