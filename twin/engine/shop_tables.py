"""Where the kernel keeps what a plant's operations ask for by name. All shops of a scenario share these tables."""

from functools import lru_cache

import numpy as np

from twin.base.errors import require
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.shop_kernel import GROUP_ROW, SENSOR_ROW
from twin.modelling.signals import names_of

WHERE = "the plant's operations"  # for error messages

_SCENARIOS_KEPT = 8
_TAG_LISTS_KEPT = 256


class ShopTables:
    """The tables of one scenario.

    Attributes:
        tally_columns: Each tally's column in the totals.
        input_rows: Each input's row among the actuators.
        stepwise: The disturbances and parameters that only an event or a ramp can move.
        of_tags: From a tuple of tags to those that are enabled, and the table from which the kernel samples them.
    """

    def __init__(self, compiled: CompiledScenario) -> None:
        self.tally_columns = {name: column for column, name in enumerate(compiled.code.tallies)}
        self.input_rows = {name: row for row, name in enumerate(compiled.inputs)}
        self.stepwise = set(names_of([*compiled.model.disturbances, *compiled.model.constants]))
        self.stepwise -= {str(upset.signal) for upset in compiled.fluctuations}
        self.stepwise -= set(compiled.plant.setpoints.values())  # which a user may move at any decision
        self.of_tags = lru_cache(_TAG_LISTS_KEPT)(self._of_tags)
        self._compiled = compiled

    def _of_tags(self, tags: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
        compiled = self._compiled
        instruments = compiled.instruments
        for tag in tags:
            require("tag", tag, compiled.scenario.sensors, WHERE)
        enabled = [tag for tag in tags if tag in compiled.sensors]
        table = np.empty((len(enabled), 2), np.int64)
        table[:, GROUP_ROW] = [instruments.group_row(compiled.sensors[tag].group) for tag in enabled]
        table[:, SENSOR_ROW] = [instruments.rows[tag] for tag in enabled]
        return enabled, table


tables_of = lru_cache(_SCENARIOS_KEPT)(ShopTables)
