"""Gymnasium environments: thin shells over `Twin`."""

import tomllib
from typing import Any

import gymnasium

from twin.base import plugins
from twin.environments.keywords import SpecKeywords

_SINGLE = "twin.environments.single:Environment"
_VECTOR = "twin.environments.vector:VectorEnvironment"


def register() -> None:
    """Register the ids listed in each scenario package's `environments` folder."""
    for path in plugins.packaged("environments").values():
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        for name, defaults in table.items():
            _register_id(f"twin/{name}", defaults)


def _register_id(environment_id: str, defaults: dict[str, Any]) -> None:
    if environment_id in gymnasium.registry:
        return
    defaults.pop("vector", None)  # in older tables, it marks the ids that have a native batch
    keywords = SpecKeywords(defaults)
    gymnasium.register(environment_id, _SINGLE, kwargs=keywords, vector_entry_point=_VECTOR)
    keywords.spec = gymnasium.registry[environment_id]
