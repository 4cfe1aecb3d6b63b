"""The map of a watch: where a running plant's numbers are, and what they mean. docs/watch.md has the keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.base.errors import InputError
from twin.base.settings import Duration, Number, Period, Settings, Sigma, Version
from twin.records.maps import Codes, MapLike, read_map
from twin.records.units import ATMOSPHERE
from twin.scenario.checks import errors_at
from twin.scenario.loading import load_scenario
from twin.scenario.schema import PlantName, Scenario

_FILE_KEYS = ("certificate", "key", "server_certificate")


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: object) -> object:
    return value.strip().upper() if isinstance(value, str) else value


def _as_node(value: object) -> object:
    """Plain text may stand for an entry that has only a node."""
    return {"node": value} if isinstance(value, str) else value


Table = Annotated[Literal["input", "holding", "coil", "discrete"], BeforeValidator(_lower)]
NumberType = Annotated[
    Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"], BeforeValidator(_lower)
]
ByteOrder = Annotated[Literal["ABCD", "CDAB", "BADC", "DCBA"], BeforeValidator(_upper)]
UnitId = Annotated[int, Field(ge=0, le=255, strict=True)]


class Place(Settings):
    """Where a number is: at an address for Modbus, and in a node for OPC UA. It may have both."""

    node: str | None = Field(default=None, min_length=1)
    address: int | None = Field(default=None, ge=0, le=0xFFFF, strict=True)  # from 0
    reference: int | None = Field(default=None, ge=1, strict=True)  # such as 40001, in place of table and address
    table: Table | None = None
    type: NumberType | None = None
    byte_order: ByteOrder | None = None
    unit_id: UnitId | None = None
    bit: int | None = Field(default=None, ge=0, le=63, strict=True)  # of a whole number; 0 is the least significant

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if self.node is None and self.address is None and self.reference is None:
            raise InputError("give its 'address' for Modbus, or its 'node' for OPC UA.")
        if self.reference is not None and (self.address is not None or self.table is not None):
            raise InputError("a 'reference' stands for both 'table' and 'address'. Give one or the other.")
        return self


class Quality(Place):
    """A number that says whether a value can be trusted. Any code that is not listed means bad."""

    good: Codes = Field(min_length=1)
    stale: Codes = ()


class Seconds(Place):
    """A number that counts time: the age of a value, or the plant's clock."""

    scale: Number = Field(default=1.0, gt=0)  # seconds for each count


class Entry(Place):
    """A reading, a set-point or a command."""

    scale: Number = 1.0
    offset: Number = 0.0
    unit: str | None = None  # after `scale` and `offset`; by default the plant's
    bad_values: Codes = ()  # before them
    sigma: Sigma | None = None  # of its noise, in the plant's unit
    every: Period | None = None  # between the results of an analyser or a laboratory
    delay: Duration | None = None  # from a sample to its result
    quality: Quality | None = None
    age: Annotated[Seconds, BeforeValidator(_as_node)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_no_dotted_name(cls, table: Any) -> Any:
        """TOML reads `FV-101.OP = {...}` as a table `OP` in the entry `FV-101`."""
        for key, value in table.items() if isinstance(table, dict) else ():
            if isinstance(value, dict) and cls.model_fields.keys().isdisjoint(table):
                raise InputError(f"if '.{key}' is part of this name, put the whole name in quotes.")
        return table

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.scale == 0:
            raise InputError("a 'scale' of 0 leaves nothing of the value. Give the worth of one count, such as 0.1.")
        return self


class ModbusOptions(Settings):
    """What holds for every address that does not say otherwise."""

    unit_id: UnitId = 1
    table: Table = "holding"
    type: NumberType | None = None
    byte_order: ByteOrder = "ABCD"
    largest_hole: int = Field(default=0, ge=0, le=124, strict=True)  # unmapped registers that a request may span
    largest_request: int = Field(default=125, ge=1, le=125, strict=True)  # in registers


class OpcUaOptions(Settings):
    """How to sign in to an OPC UA server. The paths count from the map's folder."""

    user: str | None = None
    password_variable: str = "TWIN_OPCUA_PASSWORD"  # the environment variable that holds the password
    certificate: Path | None = None
    key: Path | None = None
    server_certificate: Path | None = None


Entries = dict[str, Annotated[Entry, BeforeValidator(_as_node)]]


class WatchMap(Settings):
    """The content of a watch's map file."""

    version: Version = 1
    plant: PlantName | None = None
    scenario: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)  # changes to the scenario, as by --set
    period: Period | None = None  # between polls, on the plant's clock
    timeout: Period = 3.0  # for an answer, on the wall clock
    atmosphere: Number = Field(default=ATMOSPHERE, gt=0.4, lt=1.2)  # bar
    bad_values: Codes = ()
    modbus: ModbusOptions = ModbusOptions()
    opcua: OpcUaOptions = OpcUaOptions()
    clock: Annotated[Seconds, BeforeValidator(_as_node)] | None = None
    tags: Entries = Field(min_length=1)
    controls: Entries = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_plant(self) -> Self:
        if self.plant is not None and self.scenario is not None:
            raise InputError("give 'plant' or 'scenario', not both.")
        if self.plant is None and self.scenario is None:
            raise InputError('name the model at the top of the file, with plant = "NAME" or scenario = "FILE.toml".')
        return self


class LoadedWatchMap(NamedTuple):
    """A map, with the scenario that it names."""

    watch_map: WatchMap
    scenario: Scenario
    source: str  # what to call the map in a message


def load_watch_map(given: MapLike) -> LoadedWatchMap:
    """Read and check a map, and load its scenario."""
    watch_map, scenario, source = read_map(WatchMap, given)
    assert scenario is not None
    if watch_map.set:
        with errors_at(f"{source}: set"):
            scenario = load_scenario(scenario, watch_map.set)
    folder = Path(given).parent if isinstance(given, str | Path) else Path()
    return LoadedWatchMap(_with_files_in(folder, watch_map), scenario, source)


def _with_files_in(folder: Path, watch_map: WatchMap) -> WatchMap:
    options = watch_map.opcua
    files = {key: folder / path for key in _FILE_KEYS if (path := getattr(options, key)) is not None}
    return watch_map.model_copy(update={"opcua": options.model_copy(update=files)})
