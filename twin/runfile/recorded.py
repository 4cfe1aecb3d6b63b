"""A recorded run, as reports read it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

from twin.runfile.schema import Header

if TYPE_CHECKING:
    from pandas import DataFrame


class RecordedRun(Protocol):
    """The members of `twin.Run` that a report uses. They are described there."""

    header: Header
    scenario: str
    scenario_toml: str
    agent: str
    oracle: bool
    seed: int | None
    duration: float
    complete: bool
    reason: str
    kpis: dict[str, int | float]
    estimators: dict[str, dict[str, Any]]

    @property
    def units(self) -> dict[str, str]: ...
    @property
    def tables(self) -> tuple[str, ...]: ...
    @property
    def truth(self) -> "DataFrame": ...
    @property
    def actions(self) -> "DataFrame": ...
    @property
    def events(self) -> "DataFrame": ...

    def records(self, name: str) -> "DataFrame": ...
    def chunks(self, table: str) -> Iterator["DataFrame"]: ...
