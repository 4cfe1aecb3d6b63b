"""`twin.calibrate`: the parameter values with which a twin best follows a plant's records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from twin.base.errors import InputError, SimulationError, require
from twin.base.outputs import replacing
from twin.replaying.calibration import findings, readings
from twin.replaying.calibration.doubts import declared_sigmas, drawable_sigmas, fitted_columns
from twin.replaying.calibration.experiments import Setting, Start, experiment_of, unrecorded_disturbances
from twin.replaying.calibration.misfit import Misfit
from twin.replaying.calibration.precision import covariance_of, standard_errors
from twin.replaying.calibration.readings import Records
from twin.replaying.calibration.report import listings, record_charts, record_section, table_section
from twin.replaying.calibration.search import Found, search
from twin.replaying.calibration.traces import Comparison, compare
from twin.replaying.calibration.unknowns import Priors
from twin.replaying.calibration.validation import opening_fit
from twin.replaying.calibration.writing import calibrated_scenario
from twin.replaying.instruments import recorded_sensors
from twin.replaying.measurements import Measurements
from twin.replaying.playback import Progress, ignore_progress, name_of
from twin.replaying.scenarios import scenario_for
from twin.report.page import Page
from twin.report.plots import MOST_PANELS, draw
from twin.report.summary import Summarised
from twin.runs.reader import Run
from twin.scenario.learnt import short_name
from twin.scenario.loading import ScenarioLike, plant_of
from twin.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_READINGS_PER_UNKNOWN = 12


@dataclass(frozen=True, repr=False)
class Calibration(Summarised):
    """The result of `calibrate`.

    Attributes:
        scenario: The scenario with the fitted values in its `nominal` table and their doubts in `uncertainty`, ready
            to run or to replay a record in.
        parameters: For each fitted parameter, a dictionary with its `start` value, its fitted `value`, its standard
            error `std`, and the `unit` of all three. An unrecorded disturbance has its mean level over the records,
            and its `std` includes the scatter between them.
        tags: For each tag that was fitted to, a dictionary with the number of `readings` used, the root-mean-square
            errors `rmse_before` and `rmse_after` the fit, and their `unit`.
        warnings: Sentences on what to doubt, such as a parameter that the record hardly determines.
        records: For each record that was fitted to, a dictionary. It has the name of the `record`, the states at its
            `start`, the `levels` of its unrecorded disturbances, and its `tags`. Each tag has the number of `readings`,
            the mean error `bias`, the root-mean-square error `rmse`, and their `unit`.
        validation: The same for each record that was only predicted.
    """

    scenario: Scenario
    parameters: dict[str, dict[str, Any]]
    tags: dict[str, dict[str, Any]]
    warnings: list[str]
    records: list[dict[str, Any]] = field(default_factory=list)
    validation: list[dict[str, Any]] = field(default_factory=list)
    _comparisons: list[Comparison] = field(default_factory=list, repr=False, compare=False)  # of both, in that order

    def summary(self) -> dict[str, Any]:
        """Return all but the scenario in one dictionary, as `twin calibrate --json` prints it."""
        keys = ("parameters", "tags", "warnings", "records", "validation")
        return {key: getattr(self, key) for key in keys}

    def plot(self, tags: str | Sequence[str] | None = None) -> "Figure":
        """Draw the calibrated twin's free run over each record's measurements. The predicted records come first.

        Args:
            tags: The tags to draw. By default, as many as fill eight panels, with the controlled signals first.

        Returns:
            A Matplotlib figure.
        """
        controlled = plant_of(self.scenario).setpoints
        usual = sorted(self.tags, key=lambda tag: tag not in controlled)
        names = [tags] if isinstance(tags, str) else list(tags or usual)
        for name in names:
            require("tag", name, self.tags)
        charts = []
        for own in self._comparisons[len(self.records) :]:
            charts += record_charts("Predicted", own, names)
        for own in self._comparisons[: len(self.records)]:
            charts += record_charts("Fitted", own, names)
        return draw(charts, None if tags else MOST_PANELS)

    def report(self, path: str | Path, force: bool = False) -> Path:
        """Write an offline HTML page with the fitted values, and with each record's prediction over its measurement.

        Args:
            path: The file to write.
            force: Whether to replace the file if it exists.

        Returns:
            The path of the file.
        """
        controlled = list(plant_of(self.scenario).setpoints)
        parameters, *errors = map(table_section, listings(self.summary()))
        fitted = self._comparisons[: len(self.records)]
        predicted = self._comparisons[len(self.records) :]
        sections = [parameters]
        sections += [record_section(f"Predicted: {own.record}", own, controlled) for own in predicted]
        sections += [record_section(f"Fitted: {own.record}", own, controlled) for own in fitted]
        summary = "Every line is a free run: the recorded inputs drive the twin, and no reading corrects it on the way."
        facts = {"Plant": self.scenario.plant, "Records fitted": len(fitted), "Records predicted": len(predicted)}
        return Page("Calibration", [*sections, *errors], summary, facts, self.warnings).write(path, force)

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the calibrated scenario as a TOML file, with each value's standard error in a comment at the top.

        Args:
            path: The file to write.
            force: Whether to replace the file if it exists.

        Returns:
            The path of the file.
        """
        lines = ["# Calibrated values, with their standard errors:"]
        for name, fitted in self.parameters.items():
            line = f"# {name} = {fitted['value']:.6g} ± {fitted['std']:.2g} {fitted['unit']}"
            lines.append(line.strip())
        text = "\n".join(lines) + "\n\n" + self.scenario.to_toml()
        with replacing(path, force) as temporary:
            temporary.write_text(text, "utf-8")
        return Path(path)

    def _summary_page(self) -> Page:
        sections = [table_section(listing) for listing in listings(self.summary())]
        return Page("Calibration", sections, "", {"Plant": short_name(self.scenario.plant)}, self.warnings)


def calibrate(
    run: Records,
    parameters: Sequence[str],
    *,
    tags: Sequence[str] = (),
    warm_up: float | str | None = None,
    scenario: ScenarioLike | None = None,
    settings: Mapping[str, Any] | None = None,
    trust: bool = False,
    progress: Progress | None = None,
    start: Start = "fit",
    validate: Records = (),
) -> Calibration:
    r"""Fit a plant's parameters so that the twin follows records of the real plant, and try it on others.

    The recorded inputs and disturbances drive the twin, and its states and outputs are compared with the recorded
    ones. Each record has its own starting state, and its own mean level of each disturbance that was not recorded,
    unless the scenario's `initial` table gives it or the plant's own operations set it. A declared uncertainty is the
    prior of its parameter. docs/calibration.md describes the method.

    Args:
        run: A record from `import_record` or the path of its file, or a list of them. Each one's map must name the
            plant, and it must have at least one of the plant's controls.
        parameters: The names of the parameters to fit.
        tags: The tags to fit to. By default, all those that measure a state or an output.
        warm_up: How much of each record's start to leave out of the fit, in seconds or as text such as `"1h"`. By
            default it is the first 5 %, or nothing with a start at rest.
        scenario: A scenario on the same plant to start from, in place of the first record's own.
        settings: Changes to the scenario, by dotted key, such as `{"initial.load": 0}`.
        trust: Whether the first record's own scenario may load the code that it names.
        progress: A function that is called from time to time with the share that is done, from 0 to 1.
        start: "fit" to fit each record's starting state. "rest" to take the plant as steady at its first readings,
            whatever the first inputs are, as a rig is before a step test.
        validate: Other records to predict in a free run. Their starting states and levels are taken from their first
            ten readings at most.

    Returns:
        The calibration. Its `parameters` give each `value` with its standard error `std`, its `tags` give the errors
        before and after the fit, its `validation` gives those of the predictions, and its `scenario` has the fitted
        values and their doubts. Read its `warnings` before you use them.

    Raises:
        InputError: If a run is not such a record, if a parameter or tag is unknown, if there are too few readings,
            if the plant works in batches, or if it is too unstable for a free run.
        SimulationError: If the twin cannot be integrated over a record.

    Example:
        A simulated plant whose outlet coefficient is 1.6, and not the nominal 2, stands in for the real one.

        >>> import twin
        >>> real = twin.run("tanks-steps", agent="hold", settings={"parameters.outlet_2": 1.6})
        >>> record = twin.import_record(real.export("readings", "log.csv"), {"plant": "tanks"})
        >>> calibration = twin.calibrate(record, ["outlet_2"])
        >>> round(calibration.parameters["outlet_2"]["value"], 1)
        1.6
    """
    require("start", start, get_args(Start), "--start")
    records = readings.open_records(run)
    checks = readings.open_records(validate)
    base = _common_scenario(records, checks, scenario, settings, trust)
    asked = _names_to_fit(parameters, base, records)
    priors = Priors(base, plant_of(base))
    shared = [priors.unknown(name) for name in asked]

    sensors = [recorded_sensors(record, base, settings) for record in records]
    available = list(map(readings.responses, records, sensors))
    targets = readings.targets(records, available, readings.chosen_tags(available, tags), warm_up, start)
    setting = Setting(base, priors, start, readings.noises(targets, sensors))
    guesses = {unknown.name: unknown.centre for unknown in shared}
    experiments = [experiment_of(record, setting, guesses) for record in records]
    _require_readings(records, targets, len(asked) + sum(len(experiment.levels) for experiment in experiments))
    to_predict = [_readings_to_predict(record, setting) for record in checks]

    progress = progress or ignore_progress
    found = _fit(Misfit(shared, experiments, targets, setting.noises), progress)
    misfit = found.misfit
    fitted = []
    for place, experiment in enumerate(misfit.experiments):
        own = {tag: available[place][tag] for tag in targets[place]}
        fitted.append(compare(experiment, misfit.values(found.fit.point, place), own))
    predicted = []
    for record, own in zip(checks, to_predict, strict=True):
        predicted.append(compare(*opening_fit(record, setting, misfit, found.fit.point), own))
    calibration = _calibration(setting, found, fitted, predicted)
    progress(1.0)
    return calibration


def _common_scenario(
    records: list[Run],
    checks: list[Run],
    given: ScenarioLike | None,
    settings: Mapping[str, Any] | None,
    trust: bool,
) -> Scenario:
    """The scenario to start from. Raises unless every record can drive it."""
    if not records:
        raise InputError("give at least one record to fit to.")
    readings.refuse_repeats([*records, *checks])
    base = scenario_for(records[0], given, settings, trust)
    for record in (*records, *checks):
        scenario_for(record, base, None, trust)
        if not record.header.controls:
            controls = ", ".join(base.controls)
            raise InputError(f"{name_of(record)}: it has none of the controls {controls}. Map those it has.")
    return base


def _names_to_fit(parameters: Sequence[str], base: Scenario, records: list[Run]) -> list[str]:
    """A disturbance that no record has may be named too. It then has one level in all of them."""
    asked = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
    if not asked:
        raise InputError("name at least one parameter to fit, with --parameter.")
    constants = [signal.name for signal in plant_of(base).model.constants]
    first, *others = (unrecorded_disturbances(record, base) for record in records)
    unrecorded = [name for name in first if all(name in other for other in others)]
    for name in asked:
        require("parameter", name, constants + unrecorded, "--parameter")
    return asked


def _require_readings(records: list[Run], targets: list[Measurements], unknowns: int) -> None:
    counts = [sum(len(samples.times) for samples in own.values()) for own in targets]
    if not min(counts) or sum(counts) < _READINGS_PER_UNKNOWN * unknowns:
        raise InputError(
            f"{name_of(records[int(np.argmin(counts))])}: too few readings of the plant's states and outputs to fit "
            "to. Map more tags, or shorten --warm-up."
        )


def _readings_to_predict(record: Run, setting: Setting) -> Measurements:
    own = {tag: samples for tag, samples in readings.responses(record, {}).items() if tag in setting.noises}
    if not own:
        raise InputError(f"{name_of(record)}: it has none of the tags {', '.join(setting.noises)}. Map those it has.")
    return own


def _fit(misfit: Misfit, progress: Progress) -> Found:
    """A plant may pass through unstable states and still be followed, so it is refused only once the fit has failed."""
    try:
        found = search(misfit, progress)
    except SimulationError:
        findings.refuse_if_unstable(misfit.experiments)
        raise
    if findings.poorly_followed(found.misfit, found.fit.point):
        findings.refuse_if_unstable(misfit.experiments)
    return found


def _calibration(setting: Setting, found: Found, fitted: list[Comparison], predicted: list[Comparison]) -> Calibration:
    misfit = found.misfit
    point = found.fit.point
    covariance = covariance_of(misfit, found.fit)
    errors = standard_errors(misfit, point, covariance)
    sigmas = drawable_sigmas(misfit, found.fit, covariance)
    parameters = _parameter_results(setting, misfit, point, errors)
    tags = _tag_results(misfit, point, fitted)
    warnings = findings.findings(setting, found, errors, sigmas)
    warnings += findings.on_validation({tag: tags[tag]["rmse_after"] for tag in tags}, setting.noises, predicted)
    scenario = calibrated_scenario(
        setting.scenario,
        values={name: entry["value"] for name, entry in parameters.items()},
        sigmas=declared_sigmas(misfit, point, sigmas),
        asked=[unknown.name for unknown in misfit.shared],
        records=[experiment.record.scenario for experiment in misfit.experiments],
    )
    return Calibration(
        scenario,
        parameters,
        tags,
        warnings,
        records=[comparison.summary() for comparison in fitted],
        validation=[comparison.summary() for comparison in predicted],
        _comparisons=[*fitted, *predicted],
    )


def _parameter_results(
    setting: Setting, misfit: Misfit, point: np.ndarray, errors: np.ndarray
) -> dict[str, dict[str, Any]]:
    results = {}
    for name, columns in fitted_columns(misfit).items():
        signal = setting.priors.model[name]
        values = [misfit.unknowns[column].value(point[column]) for column in columns]
        scatter = np.var(values, ddof=1) if len(values) > 1 else 0.0
        results[name] = {
            "start": float(signal.nominal),
            "value": float(np.mean(values)),
            "std": math.sqrt(np.mean(errors[columns] ** 2) + scatter),
            "unit": signal.unit,
        }
    return results


def _tag_results(misfit: Misfit, point: np.ndarray, fitted: list[Comparison]) -> dict[str, dict[str, Any]]:
    """The errors before the fit are NaN if the twin ran away."""
    before, after = map(misfit.rmse, misfit.residuals(np.array([np.zeros_like(point), point])))
    units = {tag: trace.unit for comparison in fitted for tag, trace in comparison.traces.items()}
    results = {}
    for place, tag in enumerate(misfit.noises):
        results[tag] = {
            "readings": sum(len(own[tag].times) for own in misfit.targets if tag in own),
            "rmse_before": float(before[place]),
            "rmse_after": float(after[place]),
            "unit": units[tag],
        }
    return results
