"""Ostwald's combustion diagram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from plants.furnace.combustion import NATURAL_GAS, NITROGEN_PER_OXYGEN, Flue, Fuel, analyse, burn, unmix

_CO, _RATIO = "#d9730d", "#17508c"
_CO_LEVELS, _RATIOS = (1, 2, 4, 6, 8), (0.4, 0.6, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4)


def ostwald_diagram(fuel: Fuel = NATURAL_GAS, flues: Sequence[Flue] = ()) -> Figure:
    """Dry CO₂ against dry O₂, with lines of equal CO and of equal equivalence ratio, and a dot for each of `flues`."""
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes, most = figure.subplots(), burn(1.0, fuel).dry["CO2"]
    co2, co = np.meshgrid(np.linspace(0.02, most + 0.2, 300), np.linspace(0, 12, 300))
    moles = unmix(co2, co, fuel)
    oxygen = 100 * moles["O2"] / (sum(moles.values()) - moles["H2O"])
    ratio = fuel.oxygen_demand * NITROGEN_PER_OXYGEN / (moles["N2"] - fuel.nitrogen)
    co_lines = axes.contour(oxygen, co2, co, _CO_LEVELS, colors=_CO, linewidths=1, linestyles="dashed")
    ratio_lines = axes.contour(
        oxygen, co2, np.ma.masked_where(oxygen < -0.1, ratio), _RATIOS, colors=_RATIO, linewidths=1
    )
    low = 0.1 * most  # the CO labels go along the foot, clear of the others
    places = [(analyse(low, level, fuel).dry["O2"], low) for level in _CO_LEVELS if unmix(low, level, fuel)["O2"] > 0]
    axes.clabel(co_lines, fmt="%g %% CO", fontsize=8, manual=places)
    axes.clabel(ratio_lines, fmt="φ = %g", fontsize=8)
    axes.plot(oxygen[0], co2[0], color="black", label=f"complete combustion, {most:.2f} % CO₂ at most")
    if flues:
        axes.plot([f.dry["O2"] for f in flues], [f.dry["CO2"] for f in flues], "o", color="#b83250", clip_on=False)
    axes.set(xlim=(0, 21), ylim=(0, most + 1), xlabel="O₂, % of dry flue", ylabel="CO₂, % of dry flue")
    axes.set_title("Ostwald diagram (φ is the equivalence ratio)")
    axes.grid(color="#e9edf1")
    axes.legend(frameon=False)
    return figure
