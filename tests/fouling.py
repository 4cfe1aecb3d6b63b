"""The evaporator's fouling as `reconcile` sees it and as it is, for the tests and the study."""

from typing import NamedTuple

import pandas as pd

import twin
from plants.evaporator.balances import BALANCES
from plants.evaporator.parameters import DUTIES
from tests.bof import Log

LOOKS = 15  # at the truth, in each row


class Followed(NamedTuple):
    estimated: pd.DataFrame
    true: pd.DataFrame
    score: dict
    estimates: list


def followed(scenario, seed=1000, **settings):
    """Each body's cleanliness and coefficient, row by row. The true ones are means over the row."""
    simulation = twin.Twin(twin.load_scenario(scenario, settings), seed=seed, estimators=["reconcile"])
    log, looks, gap = Log(simulation), [], BALANCES.period / LOOKS
    names = [f"{body}_{kind}" for body in DUTIES for kind in ("cleanliness", "coefficient")]
    while not simulation.done:
        simulation.advance((len(looks) + 1) * gap)
        truth = simulation.truth()
        looks.append({name: truth[name] for name in names})
    true = pd.DataFrame(looks).groupby(lambda look: look // LOOKS).mean()
    estimated = pd.DataFrame([e.values for e in log.estimates]).rename(columns=lambda n: n.removesuffix(".mean"))
    assert len(estimated) == len(true), "a row was not reconciled"
    return Followed(estimated[names], true, simulation.scores()["reconcile"], log.estimates)
