"""The info dictionaries. Every reset and every step gives the same keys, since Minari needs that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.environments.endings import Endings


def single_info(time: float, violation: float, no_kpis: dict[str, float]) -> dict[str, Any]:
    """The info of an episode that goes on. `no_kpis` has a 0 for each KPI."""
    return {"time": time, "violation": violation, "divergence": "", "has_kpis": False, "kpis": no_kpis.copy()}


def add_single_ending(info: dict[str, Any], endings: Endings) -> None:
    """Add to an info how its episode ended."""
    kpis = endings.kpis[0]
    info["divergence"] = endings.divergences[0]
    if kpis is not None:
        info["has_kpis"] = True
        info["kpis"] = {name: float(kpis.get(name, 0.0)) for name in info["kpis"]}


class BatchInfos:
    """Makes infos as Gymnasium's vector environments do: an array for each key, and under `_key` who has it."""

    def __init__(self, count: int, kpi_names: Sequence[str]) -> None:
        self._kpi_names = kpi_names
        self._kpi_masks = [f"_{name}" for name in kpi_names]
        self._no_reasons = np.full(count, "", object)
        self._kpi_shape = (len(kpi_names), count)
        self._everyone = np.ones(count, bool)
        self._protect()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._protect()

    def _protect(self) -> None:
        """Make the arrays that all infos share read-only."""
        self._everyone.flags.writeable = False
        self._no_reasons.flags.writeable = False

    def make(self, times: np.ndarray, violations: np.ndarray, endings: Endings | None = None) -> dict[str, Any]:
        """The infos of all replicas. The arrays that are given become part of them."""
        everyone = self._everyone
        kpis = dict.fromkeys(self._kpi_masks, everyone)
        kpis.update(zip(self._kpi_names, np.zeros(self._kpi_shape), strict=False))
        infos = {
            "time": times,
            "violation": violations,
            "divergence": self._no_reasons,
            "has_kpis": np.zeros(len(times), bool),
            "kpis": kpis,
            "_time": everyone,
            "_violation": everyone,
            "_divergence": everyone,
            "_has_kpis": everyone,
            "_kpis": everyone,
        }
        if endings is not None:
            self._add_endings(infos, endings)
        return infos

    def _add_endings(self, infos: dict[str, Any], endings: Endings) -> None:
        replicas = np.array(endings.replicas)
        infos["divergence"] = self._no_reasons.copy()
        infos["divergence"][replicas] = endings.divergences
        infos["has_kpis"][replicas] = [kpis is not None for kpis in endings.kpis]
        found = [kpis or {} for kpis in endings.kpis]
        for name in self._kpi_names:
            infos["kpis"][name][replicas] = [kpis.get(name, 0.0) for kpis in found]


def only(infos: dict[str, Any], chosen: np.ndarray) -> dict[str, Any]:
    """The infos of the replicas that a mask chooses. The others have zeros, or None in place of text."""
    kept: dict[str, Any] = {}
    for key, value in infos.items():
        if isinstance(value, dict):
            kept[key] = only(value, chosen)
        else:
            kept[key] = np.full(len(chosen), None) if value.dtype == object else np.zeros_like(value)
            kept[key][chosen] = value[chosen]
    return kept
