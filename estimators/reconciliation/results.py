"""What reconciling one row gives."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reconciled:
    """One row's estimates. What is unobservable is NaN, and so is every variable of a row that failed."""

    values: dict[str, float]
    """Of the variables and the estimated parameters."""
    sigmas: dict[str, float]
    """Their standard deviations."""
    status: str
    """"ok", or why the row has no solution."""
    chi_square: float = math.nan
    """The global test, of the readings as they came."""
    degrees_of_freedom: int = 0
    gross: tuple[str, ...] = ()
    """The readings that probably have a gross error."""
    ambiguous: tuple[str, ...] = ()
    """Suspects that the data cannot tell apart."""
    scores: dict[str, float] = field(default_factory=dict)
    """The measurement test of each redundant reading: standard normal in a sound row, positive if it reads high."""
    classes: dict[str, str] = field(default_factory=dict)
    """Each variable is "redundant" or "non-redundant" if it was read, and else "observable" or "unobservable"."""

    @property
    def ok(self) -> bool:
        """Whether the row was solved."""
        return self.status == "ok"

    @property
    def p_value(self) -> float:
        """The chance of so large a `chi_square` in a sound row."""
        from scipy.special import chdtrc

        return float(chdtrc(self.degrees_of_freedom, self.chi_square)) if self.degrees_of_freedom else math.nan
