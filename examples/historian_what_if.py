"""From a historian's export to a what-if report: import, calibrate, and try another controller.

The export is made here, from a twin whose last two bodies are fouled. With your own file, start at `main`.
"""

from pathlib import Path

import pandas as pd

import twin
from plants.evaporator import EVAPORATOR

FOULED = {"ev04.dessin": 0.9, "ev05.dessin": 0.95}  # shares of the design's heat transfer

MAP = """\
version = 1
plant = "evaporator"
timezone = "Indian/Reunion"
bad_values = [-9999]

[tags]
WT100 = "cane_rate"
FT110 = "feed_flow"
FT120 = "steam_flow"                                # the header says kg/h
PT120 = { name = "exhaust_pressure", unit = "kPag" }
PT130 = { name = "vapour2_pressure", unit = "kPag" }
PT140 = { name = "vapour3_pressure", unit = "kPag" }
PT150 = { name = "vapour4_pressure", unit = "kPag" }
PT160 = { name = "chest5_pressure", unit = "kPag" }
FT170 = "syrup_flow"
DT170 = "syrup_brix"
ZT150 = "v1"
ZT160 = "v2"
"""


def write_export(path: Path) -> None:
    """Eight hours under the mill's own PID, as a historian with French settings would save them."""
    design = EVAPORATOR.model
    true = {name: share * design[name].nominal for name, share in FOULED.items()}
    shift = twin.run("evaporator-day", agent="plant-pid", seed=1001, duration="8h", settings={"parameters": true})
    seen = twin.on_grid(shift, list(shift.header.tags), 30)
    spaces = {"PT120": "exhaust", "PT130": "vapour2", "PT140": "vapour3", "PT150": "vapour4", "PT160": "chest5"}
    columns = {"WT100": seen.cane_rate, "FT110": seen.feed_flow, "FT120 (kg/h)": 1000 * seen.steam_flow}
    columns |= {tag: 100 * seen[f"{space}_pressure"] - 101.325 for tag, space in spaces.items()}
    columns |= {"FT170": seen.syrup_flow, "DT170 (°Bx)": seen.syrup_brix, "ZT150": seen.v1, "ZT160": seen.v2}
    table = pd.DataFrame(columns).fillna(-9999).round(2)
    table.index = pd.Timestamp("2024-09-17 06:00") + pd.to_timedelta(table.index, unit="s")
    table.to_csv(path, sep=";", decimal=",", encoding="cp1252", date_format="%d/%m/%Y %H:%M:%S", index_label="Date")


def main(export: Path, tag_map: Path) -> None:
    """The same three steps as twin import, twin calibrate and twin replay --agent."""
    record = twin.import_record(export, tag_map, out="shift.h5", force=True)
    print(f"Read {len(record.readings):,} readings of {len(record.header.tags)} tags")

    fit = twin.calibrate(record, list(FOULED))
    fit.save("mill.toml", force=True)
    for name in FOULED:
        found = fit.parameters[name]
        print(f"{name}  share {found['value'] / found['start']:.3f} ± {found['std'] / found['start']:.3f} of design")

    what_if = twin.replay(record, scenario="mill.toml", agent="pid")
    print(f"recorded  brix_rmse {what_if.header.details['baseline']['kpis']['brix_rmse']:.3f}")
    print(f"pid  brix_rmse {what_if.kpis['brix_rmse']:.3f}")
    print(f"Report: {what_if.report('what-if.html', force=True).resolve()}")


if __name__ == "__main__":
    write_export(Path("shift.csv"))
    Path("shift-map.toml").write_text(MAP, "utf-8")
    main(Path("shift.csv"), Path("shift-map.toml"))
