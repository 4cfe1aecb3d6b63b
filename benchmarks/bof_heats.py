"""End temperatures of real converter heats (EVRAZ AI Challenge 2021), each predicted from the past alone."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimators.reconciliation import Parameter, Problem, Reconciler, Variable
from plants.bof import chemistry as ch

TESTED = 618  # the last heats. Every setting below was chosen on the ones before them.
BAND = 20.0  # °C
USUAL = 1650.0  # °C
SETTLING = 100  # the first heats, whose median charge the terms count from
SHARE, SHARE_SIGMA, SHARE_DRIFT = 0.2, 0.1, 0.002  # of each term, that shows in the end temperature
OFFSET_DRIFT, SCATTER = 1.5, 25.0  # °C
EXTREME = 0.05  # a term beyond this share of the earlier heats, at either end, counts as at that limit
HISTORY = {"last_heat": (0.2, 0.1), "last_balance": (0.0, 0.2), "grade": (0.5, 0.2)}  # each share, and its sigma
CHARGE = ["hot_metal_kg", "hot_metal_temp_c", "hm_si_pct", "hm_mn_pct", "hm_p_pct", "scrap_kg", "lime_kg"]
CHARGE += ["lime_fines_kg", "coal_kg", "flux_flumag_kg", "flux_fomi_kg", "scrap_preheat_s", "blow_s"]


def load(folder: Path) -> pd.DataFrame:
    """The heats in order. The heat before stands in for a missing analysis or an impossible mass."""
    heats = pd.read_csv(folder / "bof" / "heats.csv")
    heats.loc[heats.hm_si_pct == 0, ["hm_si_pct", "hm_mn_pct", "hm_p_pct"]] = np.nan
    heats.loc[heats.hot_metal_kg < 1e5, "hot_metal_kg"] = np.nan
    heats[CHARGE] = heats[CHARGE].ffill()
    return heats


def _burning(element: ch.Species, product: ch.Species, atoms: int = 1) -> tuple[float, float]:
    """The MJ that a tonne of an element gives with cold oxygen, and the tonnes of oxygen that it takes."""
    made = ch.oxide(1.0, element, product, atoms)
    return element.hot(USUAL) - made * product.hot(USUAL), made - 1


def heat_terms(heats: pd.DataFrame) -> pd.DataFrame:
    """The static heat balance, term by term, in °C of the bath and counted from a usual heat.

    The oxygen balance is folded in: what the charge does not take burns iron.
    """
    heat, oxygen = _burning(ch.FE, ch.FEO)
    per_oxygen = heat / oxygen

    def net(element: ch.Species, product: ch.Species, atoms: int = 1) -> float:
        heat, oxygen = _burning(element, product, atoms)
        return heat - oxygen * per_oxygen

    def warming(species: ch.Species) -> float:
        return species.hot(USUAL) - species.cold

    t = heats.filter(like="_kg") / 1000
    solutes = heats.hm_si_pct * net(ch.SI, ch.SIO2) + heats.hm_mn_pct * net(ch.MN, ch.MNO)
    solutes += heats.hm_p_pct * net(ch.P, ch.P2O5, 2)
    terms = {
        "hot_metal": t.hot_metal_kg * (0.87 * (heats.hot_metal_temp_c - USUAL) + 0.045 * net(ch.C, ch.CO)),
        "solutes": t.hot_metal_kg * solutes / 100,
        "scrap": -t.scrap_kg * warming(ch.FE),
        "lime": -(t.lime_kg + t.lime_fines_kg) * warming(ch.CAO),
        "flux": -(t.flux_flumag_kg + t.flux_fomi_kg) * warming(ch.CAO),
        "coal": t.coal_kg * (net(ch.C, ch.CO) - ch.C.hot(USUAL)),
        "preheat": heats.scrap_preheat_s * 30.0,  # MW, assumed
        "oxygen": heats.blow_s * 825 / 60 * ch.OXYGEN_DENSITY * per_oxygen,
    }
    table = pd.DataFrame(terms) / 330.0  # MJ/K, of the bath and the slag
    return table - table.iloc[:SETTLING].median()


def with_history(heats: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """The terms without their extremes, and what earlier heats add, in °C.

    The heat before leaves its warmth in the lining. The data lack the aim, for which the grade's past stands in.
    """
    past = terms.expanding(SETTLING)
    terms = terms.clip(past.quantile(EXTREME).fillna(-np.inf), past.quantile(1 - EXTREME).fillna(np.inf))
    end = heats.end_temp_c
    above = (end - end.expanding().mean().shift()).fillna(0)
    grades = above.groupby(heats.grade)
    return terms.assign(
        last_heat=(end.shift() - USUAL).clip(-60, 60),
        last_balance=terms.sum(axis=1).shift(),
        grade=grades.transform(lambda own: own.cumsum().shift()) / (grades.cumcount() + 3),  # a rare one counts less
    ).fillna(0)


def adapted(heats: pd.DataFrame, shares: bool = True) -> np.ndarray:
    """Predict each heat, then reconcile it. Without `shares`, each term counts in full and the offset alone adapts."""
    terms = with_history(heats, heat_terms(heats)) if shares else heat_terms(heats)
    parameters = {"offset": Parameter(USUAL, 30.0, OFFSET_DRIFT)}
    for name in terms:
        share = Parameter(*HISTORY.get(name, (SHARE, SHARE_SIGMA)), SHARE_DRIFT)
        parameters[f"{name}_share"] = share if shares else Parameter(1.0)
    variables = {"end": Variable(SCATTER)} | {name: Variable(0.01) for name in terms}
    problem = Problem(
        lambda s: [s.offset + sum(s[f"{name}_share"] * s[name] for name in terms) - s.end], variables, parameters
    )
    reconciler = Reconciler(problem, window=1, robust="none")
    known = {name: parameter.value for name, parameter in parameters.items()}
    predicted = []
    for row, end in zip(terms.to_dict("records"), heats.end_temp_c, strict=True):
        predicted.append(known["offset"] + sum(known[f"{name}_share"] * value for name, value in row.items()))
        values = reconciler.update(row | {"end": end}).values
        known = {name: values.get(name, value) for name, value in known.items()}
    return np.array(predicted)


def regression(heats: pd.DataFrame) -> np.ndarray:
    """Least squares on the charge and blow of the heats before the tested ones, with a running bias."""
    design = np.column_stack([np.ones(len(heats)), heats[CHARGE]])
    fitted = design @ np.linalg.lstsq(design[:-TESTED], heats.end_temp_c[:-TESTED])[0]
    return fitted + (heats.end_temp_c - fitted).ewm(alpha=0.05).mean().shift().fillna(0).to_numpy()


def scores(heats: pd.DataFrame, part: slice = slice(-TESTED, None)) -> pd.DataFrame:
    """Each method's share of heats within the band, its lead on the regression, and its RMS error."""
    methods = {
        "median of the earlier heats": np.full(len(heats), heats.end_temp_c[:-TESTED].median()),
        "regression with a running bias": regression(heats),
        "balance, offset adapted": adapted(heats, shares=False),
        "balance, offset and shares adapted": adapted(heats),
    }
    errors = pd.DataFrame(methods).sub(heats.end_temp_c, axis=0).iloc[part]
    within = 100.0 * (errors.abs() <= BAND)
    lead = within.sub(within["regression with a running bias"], axis=0)
    figures = {"% within 20 °C": within.mean(), "lead": lead.mean(), "its standard error": lead.sem()}
    return pd.DataFrame(figures | {"rmse": (errors**2).mean() ** 0.5})
