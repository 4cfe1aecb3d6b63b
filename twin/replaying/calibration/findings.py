"""What a user should doubt about a calibration, in sentences."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from twin.base.durations import roughly
from twin.base.errors import InputError
from twin.modelling.linearisation import linearise_model
from twin.replaying.calibration.doubts import fitted_columns
from twin.replaying.calibration.experiments import Experiment, Setting
from twin.replaying.calibration.misfit import Misfit
from twin.replaying.calibration.precision import WIDEST_VARIANCE
from twin.replaying.calibration.search import Found
from twin.replaying.calibration.traces import Comparison
from twin.replaying.calibration.unfitted import influences
from twin.replaying.calibration.unknowns import Unknown, values_at
from twin.replaying.playback import name_of

_MOST_NAMES = 4  # in one sentence
_VAGUE_ERROR = 0.2  # a standard error, as a share of the value
_UNCHANGED_DOUBT = 0.9  # a standard error, as a share of the prior's
_FAR_SIGMAS = 3.0
_AT_BOUND = 0.01  # of a coordinate
_POOR_NOISES = 3.0  # a misfit of more than this many times the noise,
_POOR_SPREAD = 0.1  # and this share of the readings' own spread, is poor
_WORSE = 2.0  # a misfit that is this many times another
_NARROWED = 0.8  # of a standard error
_MOST_GROWTH = 5.0  # in e-foldings over a record, of an error that a free run can still bear
_PADE_ORDER = 3


def findings(setting: Setting, found: Found, errors: np.ndarray, sigmas: Mapping[str, float]) -> list[str]:
    """The warnings on a fit, gravest first.

    Args:
        setting: That of the calibration.
        found: The fit.
        errors: The standard error of each unknown.
        sigmas: The doubts that the scenario declares, in coordinates.
    """
    warnings = []
    if not found.fit.is_settled:
        warnings.append("The fit had not settled. Calibrate again from the scenario that it gave.")
    warnings += _on_suspects(found.misfit)
    for column, unknown in enumerate(found.misfit.shared):
        warnings += _on_parameter(unknown, found.fit.point[column], errors[column])
    warnings += _on_minimum(found, errors)
    warnings += _on_records(setting, found)
    warnings += _on_drawn_plants(found, errors, sigmas)
    warnings += _on_unfitted(setting, found, errors)
    return warnings


def poorly_followed(misfit: Misfit, point: np.ndarray) -> dict[str, float]:
    """The tags that the twin misses by far more than their noise, worst first, each with that factor."""
    rmse = misfit.rmse(misfit.evaluate(point).residuals)
    poor = {}
    for (tag, noise), error, spread in zip(misfit.noises.items(), rmse, misfit.recorded_spreads(), strict=True):
        if spread and error > max(_POOR_NOISES * noise, _POOR_SPREAD * spread):
            poor[tag] = error / noise
    return dict(sorted(poor.items(), key=lambda item: -item[1]))


def refuse_if_unstable(experiments: Sequence[Experiment]) -> None:
    """Raise if a free run of some record was bound to leave it, since the plant is unstable where it starts."""
    for experiment in experiments:
        model = experiment.free_run.model
        try:
            linear = linearise_model(model, [], [], experiment.fitting_only([]).fixed)
        except InputError:
            continue
        poles = np.linalg.eigvals(linear.with_pade(_PADE_ORDER).matrices[0])
        rate = poles.real.max(initial=0.0)
        if rate * experiment.record.duration > _MOST_GROWTH:
            raise InputError(
                f"{name_of(experiment.record)}: the plant is unstable there. An error doubles every "
                f"{_briefly(math.log(2) / rate)}, so no free run can follow the record. Cut it into records of at most "
                f"{_briefly(_MOST_GROWTH / rate)}, or replay it with --estimator ekf, which estimates parameters too."
            )


def on_validation(
    fitted_rmse: Mapping[str, float], noises: Mapping[str, float], checks: Iterable[Comparison]
) -> list[str]:
    """Warnings on the records that are not predicted, or much worse than the others were fitted."""
    failures = []
    records = []
    tags = []
    for check in checks:
        if check.failure:
            failures.append(f"{check.record}: the calibrated twin cannot predict it. {check.failure}")
        for tag, trace in check.traces.items():
            if trace.scores()["rmse"] > _WORSE * max(fitted_rmse[tag], noises[tag]):
                records.append(check.record)
                tags.append(tag)
    if not tags:
        return failures
    return [
        *failures,
        f"The prediction of {_listed(tags)} is off by more than twice the error of the fit, in {_listed(records)}. "
        "A day may differ in ways that its first readings do not show, or the model may not carry over.",
    ]


def _on_parameter(unknown: Unknown, coordinate: float, error: float) -> Iterator[str]:
    name = unknown.name
    value = float(unknown.value(coordinate))
    prior_error = unknown.spread * unknown.slope(coordinate) / unknown.size
    sigmas = abs(coordinate) * unknown.size / unknown.spread
    if not error < _VAGUE_ERROR * max(abs(value), unknown.size):
        yield f"The record hardly determines '{name}'. Fit fewer parameters, or map more tags."
    elif sigmas > _FAR_SIGMAS:
        yield (
            f"'{name}' came out {sigmas:.0f} standard deviations from its declared value. Either that uncertainty is "
            "too small, or the parameter makes up for something else."
        )
    elif error > _UNCHANGED_DOUBT * prior_error:
        yield f"The record hardly determines '{name}' better than its declared uncertainty does."
    if min(abs(coordinate - unknown.coordinate(bound)) for bound in (unknown.low, unknown.high)) < _AT_BOUND:
        yield f"'{name}' ended at a limit of the search, {value:.4g}. Check the model, or start it from another value."


def _on_minimum(found: Found, errors: np.ndarray) -> Iterator[str]:
    misfit = found.misfit
    count = len(misfit.shared)
    best = values_at(misfit.shared, found.fit.point[:count])
    for rival in found.rivals:
        values = values_at(misfit.shared, rival[:count])
        other = [
            name
            for name, error in zip(best, errors, strict=False)
            if abs(values[name] - best[name]) > _FAR_SIGMAS * error
        ]
        if other:
            settings = _listed([f"{name} = {values[name]:.4g}" for name in other])
            yield f"Another minimum fits about as well, with {settings}. Add a record with other moves."
            break
    if poor := poorly_followed(misfit, found.fit.point):
        factors = _listed([f"{tag} by {factor:.0f} times its noise" for tag, factor in poor.items()])
        yield (
            f"The twin still misses {factors}. The model lacks something that the records show, or this is a local "
            "minimum. Look at the report, and try more parameters or other starting values."
        )
        if any(experiment.rest for experiment in misfit.experiments):
            yield "A record may not have started at rest. Try --start fit."


def _on_suspects(misfit: Misfit) -> Iterator[str]:
    """A record may hold what estimators thought of its sensors, as that of a watch does."""
    for experiment, targets in zip(misfit.experiments, misfit.targets, strict=True):
        named = set(experiment.record.suspects["tag"])
        if suspects := [tag for tag in targets if tag in named]:
            yield (
                f"{name_of(experiment.record)}: an estimator held {_listed(suspects)} to be suspect, and the fit takes "
                "those readings as true. If the sensor was at fault and not the model, name the sound tags with --tag."
            )


def _on_records(setting: Setting, found: Found) -> Iterator[str]:
    experiments = found.misfit.experiments
    for experiment in experiments:
        if missing := [name for name in setting.scenario.controls if name not in experiment.record.header.controls]:
            yield f"{name_of(experiment.record)}: it has no {_listed(missing)}, so that stays at its starting value."
    if levels := list(fitted_columns(found.misfit))[len(found.misfit.shared) :]:
        yield f"Not recorded, so a mean level is fitted for each: {', '.join(levels)}."
    if found.confounded:
        yield (
            f"The starting value of {_listed(found.confounded)} cannot be told from the parameters, so it is not "
            "fitted, and they make up for any error in it. If you know it, give it with --set initial.NAME=VALUE."
        )
    if switched_off := [experiment for experiment in experiments if experiment.rest and experiment.switched_off]:
        inputs = _listed(switched_off[0].switched_off)
        records = _listed([name_of(experiment.record) for experiment in switched_off])
        yield (
            f"The plant is taken to have rested with {inputs} at 0 before "
            f"{'every record' if len(switched_off) == len(experiments) else records}, so the first readings give the "
            "levels. If it did not, give them with --set initial.NAME=VALUE, or use --start fit."
        )


def _on_drawn_plants(found: Found, errors: np.ndarray, sigmas: Mapping[str, float]) -> Iterator[str]:
    narrowed = []
    for column, unknown in enumerate(found.misfit.shared):
        sigma = sigmas[unknown.name]
        if sigma**2 < WIDEST_VARIANCE and sigma * unknown.slope(found.fit.point[column]) < _NARROWED * errors[column]:
            narrowed.append(unknown.name)
    if narrowed:
        yield (
            f"The scenario doubts {_listed(narrowed)} by less than the standard error. Fitted values make up for each "
            "other's errors, but a mismatch draws each on its own, and its plants would not look like the records."
        )


def _on_unfitted(setting: Setting, found: Found, errors: np.ndarray) -> Iterator[str]:
    """A wrong one either spoils the fit, or hides in it, since the fitted ones make up for it."""
    others = influences(setting, found.misfit, found.fit)
    effects = {name: influence.on_readings for name, influence in others.items()}
    largest = []
    if math.hypot(*effects.values()) > _FAR_SIGMAS:
        largest = [name for name, effect in effects.items() if effect > max(effects.values()) / _WORSE]
        yield (
            f"Not fitted, but in doubt by more than the records allow: {_listed(largest)}. The standard errors take "
            "each as exact, and a mismatch still draws it. Fit it too, or narrow it with --set uncertainty.NAME=VALUE."
        )
    causes = []
    moved = []
    for name, influence in others.items():
        if name not in largest and math.isfinite(setting.priors.declared(name)):
            for unknown, shift, error in zip(found.misfit.shared, influence.on_parameters, errors, strict=False):
                if shift > _FAR_SIGMAS * error:
                    causes.append(name)
                    moved.append(unknown.name)
    if moved:
        yield (
            f"The fit of {_listed(moved)} takes {_listed(causes)} as exact, and may be off by several standard errors "
            "within the doubt that is declared for that. Fit it too, or narrow it with --set uncertainty.NAME=VALUE."
        )


def _listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    shown = ", ".join(names[:_MOST_NAMES])
    return shown if len(names) <= _MOST_NAMES else f"{shown} and {len(names) - _MOST_NAMES} more"


def _briefly(seconds: float) -> str:
    return roughly(float(f"{seconds:.2g}"))
