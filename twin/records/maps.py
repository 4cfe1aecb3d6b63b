"""The map file: what a historian's tags are, in the plant's terms. docs/records.md has the keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.base import plugins
from twin.base.errors import InputError
from twin.base.settings import Kind, Number, Period, Settings, Sigma, Version, read_toml, validate
from twin.modelling.plant import Plant
from twin.records.units import ATMOSPHERE
from twin.scenario.learnt import is_model_file
from twin.scenario.loading import anchored, load_scenario
from twin.scenario.plant_objects import name_for
from twin.scenario.schema import PlantName, Scenario


def _as_list(value: object) -> object:
    """One value may stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _as_tag_entry(value: object) -> object:
    """Plain text may stand for an entry that only renames."""
    return {"name": value} if isinstance(value, str) else value


Codes = Annotated[tuple[Number, ...], BeforeValidator(_as_list)]


class Tag(Settings):
    """What to make of one of the file's tags."""

    name: str | None = Field(default=None, min_length=1)
    unit: str | None = None  # in the file, after `scale` and `offset`; by default the header's
    to: str | None = None  # by default the unit of the plant's signal
    scale: Number = 1.0
    offset: Number = 0.0
    bad_values: Codes = ()
    sigma: Sigma | None = None  # of its noise, in the converted unit
    drop: bool = False


class Columns(Settings):
    """Which columns hold what, where their names do not show it."""

    time: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    tag: str | None = None
    value: str | None = None
    quality: str | None = None


class Map(Settings):
    """The content of a map file. Every key is optional."""

    version: Version = 1
    plant: PlantName | None = None
    scenario: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    period: Period | None = None  # between the rows of a table without times
    atmosphere: Number = Field(default=ATMOSPHERE, gt=0.4, lt=1.2)  # bar
    bad_values: Codes = ()
    good_quality: Annotated[tuple[str | int, ...], BeforeValidator(_as_list)] = ()
    columns: Columns = Columns()
    tags: dict[str, Annotated[Tag, BeforeValidator(_as_tag_entry)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_plant(self) -> Self:
        if self.plant is not None and self.scenario is not None:
            raise InputError("give 'plant' or 'scenario', not both.")
        return self


MapLike = str | Path | Mapping[str, Any] | None
"""A map file, or the table that one would hold."""


class LoadedMap(NamedTuple):
    """A map, with the scenario that it names."""

    tag_map: Map
    scenario: Scenario | None
    source: str  # what to call the map in a message


def load_map(given: MapLike) -> LoadedMap:
    """Read and check an import's map, and load its scenario."""
    return LoadedMap(*read_map(Map, given))


def read_map(kind: type[Kind], given: MapLike) -> tuple[Kind, Scenario | None, str]:
    """Any kind of map that has the keys `plant` and `scenario`: its content, its scenario, and what to call it."""
    if isinstance(given, str | Path):
        table = read_toml(Path(given))
        source = str(given)
        folder = Path(given).parent
    else:
        table = dict(given or {})
        source = "the map"
        folder = Path()
        if isinstance(table.get("plant"), Plant):
            table["plant"] = name_for(table["plant"])
    content = validate(kind, table, source)
    try:
        scenario = _scenario_of(table.get("plant"), table.get("scenario"), folder)
    except InputError as error:
        cause = str(error).removeprefix("scenario: ")
        raise InputError(f"{source}: {cause}") from None
    return content, scenario, source


def _scenario_of(plant: str | None, scenario: str | None, folder: Path) -> Scenario | None:
    """The scenario that a map names, or a plain one on its plant. A path counts from the map's folder."""
    if plant is not None:
        plant = anchored(plant, folder)
        if is_model_file(plant):
            return load_scenario(folder / plant)
        name = plant.rpartition(":")[2]
        return load_scenario({"plant": plant, "name": name})
    if scenario is None:
        return None
    path = folder / scenario
    built_in = scenario in plugins.packaged()
    if not built_in and (path.suffix or path.is_file()):
        return load_scenario(path)
    return load_scenario(scenario)
